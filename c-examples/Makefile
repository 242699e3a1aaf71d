# Builds each example in this folder against the installed plclink, or in a checkout against target/release.
# `make OUT=folder` puts the programs there.

OUT ?= $(if $(wildcard ../Cargo.toml),../target/c-examples,.)
CFLAGS ?= -O2 -Wall -Wextra
CXXFLAGS ?= -O2 -Wall -Wextra

ifneq ($(wildcard ../target/release/libplclink.so),)
PLCLINK := -I../include -L../target/release -Wl,-rpath,$(abspath ../target/release) -lplclink
else
PLCLINK := $(shell pkg-config --cflags --libs plclink)
ifeq ($(PLCLINK),)
$(error plclink is neither built nor installed; run `make` in the checkout, or set PKG_CONFIG_PATH)
endif
endif

PROGRAMS := $(addprefix $(OUT)/,$(basename $(wildcard *.c *.cpp)))

.PHONY: all clean
all: $(PROGRAMS)

$(OUT)/%: %.c $(wildcard *.h)
	@mkdir -p $(OUT)
	$(CC) $(CPPFLAGS) $(CFLAGS) $(LDFLAGS) -pthread -o $@ $< $(PLCLINK) -lm

$(OUT)/%: %.cpp $(wildcard *.h)
	@mkdir -p $(OUT)
	$(CXX) $(CPPFLAGS) $(CXXFLAGS) $(LDFLAGS) -pthread -o $@ $< $(PLCLINK)

clean:
	rm -f $(PROGRAMS)
