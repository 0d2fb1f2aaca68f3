# After a change: systemctl reload deckwatch. Wrong settings are refused, and the old ones stay.
state: /var/lib/deckwatch

sources:
  drives: true
  # folders: [/mnt/recorder]

# naming: { timezone: Pacific/Auckland }

# vessel: example-1
# uplink:
#   mqtt: { url: "mqtts://broker.example:8883", username: example-1, password: { env: MQTT_PASSWORD } }
#   https: { url: "https://shore.example", token: { file: /etc/deckwatch/token } }

# To take models, lines and masks from shore: the key that "deckwatch shore update-key" prints there.
# updates: { key: ... }
