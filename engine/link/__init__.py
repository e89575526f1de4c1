"""The live link: one MQTT bridge, with readings in and the approved set-points out."""
