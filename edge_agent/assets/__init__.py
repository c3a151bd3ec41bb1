"""Assets on the gateway: the life of one, the registry of all, and transfer between gateways."""
