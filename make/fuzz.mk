# `make fuzz` runs each target of src/fuzz under libFuzzer, one at a time. See docs/testing.md.

FUZZ_SECONDS ?= 120
FUZZ_FOLDER := target/fuzz
FUZZ_HOST = $(shell rustc --print host-tuple)
FUZZER = $(FUZZ_FOLDER)/$(FUZZ_HOST)/release/plclink-fuzz
# Coverage without a sanitizer, which stable Rust can do. Naming the target keeps it out of build scripts.
FUZZ_FLAGS := --cfg fuzzing -Cpasses=sancov-module -Cllvm-args=-sanitizer-coverage-level=3 \
	-Cllvm-args=-sanitizer-coverage-inline-8bit-counters -Cllvm-args=-sanitizer-coverage-pc-table \
	-Cllvm-args=-sanitizer-coverage-trace-compares
CHECKS += fuzz-lint

.PHONY: fuzz fuzzer fuzz-lint
fuzzer:
	$(INSTALL_PACKAGES) build-essential
	RUSTFLAGS="$(FUZZ_FLAGS)" $(CARGO) build --release --manifest-path fuzz/Cargo.toml \
		--target $(FUZZ_HOST) --target-dir $(FUZZ_FOLDER)

fuzz: fuzzer
	set -e; for target in $(or $(FUZZ_TARGETS),$$($(FUZZER))); do \
		PLCLINK_FUZZ=$$target PLCLINK_FUZZ_SEEDS=$(FUZZ_FOLDER)/corpus/$$target nice -n 19 $(FUZZER) \
			-max_total_time=$(FUZZ_SECONDS) -max_len=4096 -timeout=60 -print_final_stats=1 \
			-artifact_prefix=$(FUZZ_FOLDER)/$$target- $(FUZZ_FOLDER)/corpus/$$target; \
	done

# Checks the library as the fuzzer builds it. The flag goes to this crate alone, to spare its dependencies.
fuzz-lint:
	$(CARGO) fmt --check --manifest-path fuzz/Cargo.toml
	$(CARGO) rustc --locked --lib --profile check -- --cfg fuzzing -D warnings
