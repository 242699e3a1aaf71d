# `make soak` runs tests/soak for SOAK_MINUTES, optimised. `make test` has it meet each kind of fault once.

SOAK_MINUTES ?= 15
SOAK_SEED ?= 1

.PHONY: soak
soak:
	$(INSTALL_PACKAGES) build-essential
	SOAK_MINUTES=$(SOAK_MINUTES) SOAK_SEED=$(SOAK_SEED) $(CARGO) test --locked --release --test soak -- --nocapture
