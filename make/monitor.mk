# The system tests have Wireshark's own tools read the monitor's captures. They capture nothing.
PACKAGES += tshark wireshark-common
