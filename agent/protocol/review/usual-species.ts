/**
 * The species that ship with the product, a line each: FAO ASFIS code, the code of the group that it belongs
 * to, then its name and any other names. `!` marks what is protected in most fisheries; a group passes that
 * on.
 */
export const USUAL_SPECIES = `
MZZ --- other fish; other; others; other species; marine fishes; OTH
TUN MZZ tuna; tunas
YFT TUN yellowfin tuna; yellowfin; YF; Thunnus albacares
BET TUN bigeye tuna; bigeye; BE; Thunnus obesus
ALB TUN albacore; albacore tuna; Thunnus alalunga
SKJ TUN skipjack tuna; skipjack; Katsuwonus pelamis
PBF TUN Pacific bluefin tuna; Pacific bluefin; Thunnus orientalis
BFT TUN Atlantic bluefin tuna; Atlantic bluefin; Thunnus thynnus
SBF TUN southern bluefin tuna; southern bluefin; SBT; Thunnus maccoyii
LOT TUN longtail tuna; Thunnus tonggol
BLF TUN blackfin tuna; Thunnus atlanticus
KAW TUN kawakawa; Euthynnus affinis
LTA TUN little tunny; Euthynnus alletteratus
FRI TUN frigate tuna; Auxis thazard
BLT TUN bullet tuna; Auxis rochei
BON TUN Atlantic bonito; Sarda sarda
BIL MZZ billfish; marlin
SWO BIL swordfish; broadbill; Xiphias gladius
BUM BIL blue marlin; Makaira nigricans
BLM BIL black marlin; Istiompax indica
MLS BIL striped marlin; Kajikia audax
WHM BIL white marlin; Kajikia albida
SFA BIL Indo-Pacific sailfish; Istiophorus platypterus
SAI BIL Atlantic sailfish; Istiophorus albicans
SSP BIL shortbill spearfish; Tetrapturus angustirostris
DOL MZZ mahi-mahi; mahi; dolphinfish; common dolphinfish; Coryphaena hippurus
WAH MZZ wahoo; Acanthocybium solandri
LAG MZZ opah; moonfish; Lampris guttatus
LEC MZZ escolar; Lepidocybium flavobrunneum
OIL MZZ oilfish; Ruvettus pretiosus
GES MZZ snake mackerel; Gempylus serpens
ALX MZZ long-snouted lancetfish; longnose lancetfish; lancetfish; Alepisaurus ferox
GBA MZZ great barracuda; Sphyraena barracuda
TST MZZ sickle pomfret; Taractichthys steindachneri
POA MZZ Atlantic pomfret; Ray's bream; Brama brama
RRU MZZ rainbow runner; Elagatis bipinnulata
MOX MZZ ocean sunfish; Mola mola
COM MZZ narrow-barred Spanish mackerel; Scomberomorus commerson
AMB MZZ greater amberjack; Seriola dumerili
CBA MZZ cobia; Rachycentron canadum
MAC MZZ Atlantic mackerel; Scomber scombrus
HOM MZZ Atlantic horse mackerel; Trachurus trachurus
HER MZZ Atlantic herring; Clupea harengus
PIL MZZ European pilchard; Sardina pilchardus
ANE MZZ European anchovy; Engraulis encrasicolus
SPR MZZ European sprat; sprat; Sprattus sprattus
WHB MZZ blue whiting; Micromesistius poutassou
COD MZZ Atlantic cod; Gadus morhua
PCO MZZ Pacific cod; Gadus macrocephalus
HAD MZZ haddock; Melanogrammus aeglefinus
POK MZZ saithe; coalfish; Pollachius virens
POL MZZ pollack; Pollachius pollachius
ALK MZZ Alaska pollock; walleye pollock; Gadus chalcogrammus
WHG MZZ whiting; Merlangius merlangus
HKE MZZ European hake; Merluccius merluccius
HKS MZZ silver hake; Merluccius bilinearis
NHA MZZ North Pacific hake; Pacific whiting; Merluccius productus
LIN MZZ ling; Molva molva
USK MZZ tusk; cusk; Brosme brosme
MON MZZ angler; Lophius piscatorius
RED MZZ Atlantic redfish; redfish
SAB MZZ sablefish; black cod; Anoplopoma fimbria
CAA MZZ Atlantic wolffish; Anarhichas lupus
TOP MZZ Patagonian toothfish; Dissostichus eleginoides
TOA MZZ Antarctic toothfish; Dissostichus mawsoni
ORY MZZ orange roughy; Hoplostethus atlanticus
GRN MZZ blue grenadier; hoki; Macruronus novaezelandiae
BSS MZZ European seabass; Dicentrarchus labrax
JOD MZZ John Dory; Zeus faber
COE MZZ European conger; Conger conger
SAL MZZ Atlantic salmon; Salmo salar
SNX MZZ snapper
GPX MZZ grouper
FLX MZZ flatfish
HAL FLX Atlantic halibut; Hippoglossus hippoglossus
HAP FLX Pacific halibut; Hippoglossus stenolepis
GHL FLX Greenland halibut; Reinhardtius hippoglossoides
PLE FLX European plaice; Pleuronectes platessa
PLA FLX American plaice; Hippoglossoides platessoides
SOL FLX common sole; Dover sole; Solea solea
LEM FLX lemon sole; Microstomus kitt
DAB FLX common dab; Limanda limanda
TUR FLX turbot; Scophthalmus maximus
BLL FLX brill; Scophthalmus rhombus
MEG FLX megrim; Lepidorhombus whiffiagonis
WIT FLX witch flounder; witch; Glyptocephalus cynoglossus
YEL FLX yellowtail flounder; Limanda ferruginea
FLW FLX winter flounder; Pseudopleuronectes americanus
SKH --- shark
BSH SKH blue shark; Prionace glauca
FAL SKH ! silky shark; silky; Carcharhinus falciformis
OCS SKH ! oceanic whitetip shark; oceanic whitetip; Carcharhinus longimanus
MAK SKH mako shark; mako
SMA MAK shortfin mako; shortfin mako shark; Isurus oxyrinchus
LMA MAK longfin mako; longfin mako shark; Isurus paucus
THR SKH thresher shark; thresher
ALV THR common thresher; Alopias vulpinus
BTH THR bigeye thresher; Alopias superciliosus
PTH THR pelagic thresher; Alopias pelagicus
SPN SKH hammerhead shark; hammerhead
SPL SPN scalloped hammerhead; Sphyrna lewini
SPK SPN great hammerhead; Sphyrna mokarran
SPZ SPN smooth hammerhead; Sphyrna zygaena
POR SKH porbeagle; Lamna nasus
TIG SKH tiger shark; Galeocerdo cuvier
PSK SKH crocodile shark; Pseudocarcharias kamoharai
DGS SKH spiny dogfish; spurdog; picked dogfish; Squalus acanthias
RHN SKH ! whale shark; Rhincodon typus
BSK SKH ! basking shark; Cetorhinus maximus
WSH SKH ! great white shark; white shark; Carcharodon carcharias
SRX --- ray; skate
PLS SRX pelagic stingray; Pteroplatytrygon violacea
RJC SRX thornback ray; Raja clavata
MAN SRX ! manta or devil ray; manta; devil ray; mobula
RMB MAN giant manta; Mobula birostris
TTX --- ! sea turtle; turtle
TTL TTX loggerhead turtle; loggerhead; Caretta caretta
TUG TTX green turtle; Chelonia mydas
DKK TTX leatherback turtle; leatherback; Dermochelys coriacea
TTH TTX hawksbill turtle; hawksbill; Eretmochelys imbricata
LKV TTX olive ridley turtle; olive ridley; Lepidochelys olivacea
ALZ --- ! albatross
DIX ALZ wandering albatross; Diomedea exulans
DIM ALZ black-browed albatross; Thalassarche melanophris
DKN ALZ black-footed albatross; Phoebastria nigripes
DIZ ALZ Laysan albatross; Phoebastria immutabilis
PRX --- ! petrel or shearwater; petrel; shearwater
MAM --- ! marine mammal; whale
DLP MAM oceanic dolphin
FAW DLP false killer whale; Pseudorca crassidens
SXX MAM seal; sea lion
SQU --- squid
OCT --- octopus
CRA --- crab
`;
