// notices.mjs RELEASE: prints the copyright file of a package or a bundle, from the licences of all that the release holds.
import { existsSync, readdirSync, readFileSync } from "node:fs";
import path from "node:path";

const release = process.argv[2];
const read = (...parts) => readFileSync(path.join(release, ...parts), "utf8").trim();
const print = (title, text) => console.log(`${"=".repeat(78)}\n${title}\n\n${text}\n`);

print("Deckwatch", read("LICENSE"));
print("The models", read("models/built/NOTICE.txt"));
// A bundle takes the Node of the machine that it is made on, which may have come without its licence.
print(
  "Node.js",
  existsSync(path.join(release, "bin/node.LICENSE"))
    ? read("bin/node.LICENSE")
    : `Its licence is at https://github.com/nodejs/node/blob/${process.version}/LICENSE.`,
);

/** Its package holds no licence text. Its README lists the libraries that are built into it, with their terms. */
function libvipsNotice(folder, version) {
  const versions = Object.entries(JSON.parse(read(folder, "versions.json")));
  const licences = ["LGPL-3", "GPL-3", "MPL-1.1"].map((name) => {
    const file = `/usr/share/common-licenses/${name}`;
    return existsSync(file) ? readFileSync(file, "utf8") : `${name} is at https://spdx.org/licenses/.`;
  });
  return [
    read(folder, "README.md"),
    `The versions are: ${versions.map((one) => one.join(" ")).join(", ")}.`,
    `Deckwatch loads it, unchanged, as a shared library from ${folder}/lib. You may replace it there.`,
    `The scripts that fetch its sources and build it are at https://github.com/lovell/sharp-libvips/tree/v${version}.`,
    ...licences,
  ].join("\n\n");
}

const { packages } = JSON.parse(readFileSync(new URL("../package-lock.json", import.meta.url), "utf8"));
for (const folder of Object.keys(packages).filter((one) => one && existsSync(path.join(release, one)))) {
  const { name, version, license, licenses, author } = JSON.parse(read(folder, "package.json"));
  const texts = readdirSync(path.join(release, folder), { withFileTypes: true })
    .filter((entry) => entry.isFile() && /^(licen[cs]e|copying|notice|thirdparty)/i.test(entry.name))
    .map((entry) => read(folder, entry.name));
  if (name.startsWith("@img/sharp-libvips-")) texts.push(libvipsNotice(folder, version));
  const declared = license?.type ?? license ?? licenses?.map(({ type }) => type).join(", ");
  if (!declared && texts.length === 0) throw new Error(`${folder} states no licence.`);
  const credit = author ? ` Its author is ${author.name ?? author}.` : "";
  print(
    `${name} ${version}`,
    texts.join("\n\n") || `It declares ${declared}, and holds no text of it.${credit}`,
  );
}
