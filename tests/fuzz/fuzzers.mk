# Read by GNU make after the Makefile of a clang build; `scripts/test fuzz` does that.
# Builds and runs every tests/fuzz/fuzz_NAME.c, starting from tests/fuzz/corpus/NAME if it exists.
# A target that needs more sources or link flags gets a line such as
#   fuzz_NAME: FUZZ_EXTRA = $(srcdir)/tests/unit/helper.c -Wl,--wrap=io_read

FUZZ_SECONDS ?= 5
fuzzers := $(basename $(notdir $(wildcard $(srcdir)/tests/fuzz/fuzz_*.c)))
fuzz_segment: FUZZ_EXTRA = $(srcdir)/tests/unit/upkeep_rig.c $(CMOCKA_LIBS) -Wl,--wrap=log_warning

.PHONY: fuzz
fuzz: $(fuzzers:=.passed)

$(fuzzers): %: $(srcdir)/tests/fuzz/%.c libbackend.a
	$(COMPILE) -Wno-missing-prototypes -fsanitize=fuzzer -o $@ $< $(FUZZ_EXTRA) $(LDADD) $(LIBS)

fuzz_%.passed: fuzz_%
	mkdir -p corpus/$*
	./$< -max_total_time=$(FUZZ_SECONDS) -timeout=60 -artifact_prefix=$(abs_builddir)/$<- \
	    corpus/$* $(wildcard $(srcdir)/tests/fuzz/corpus/$*) >$<.log 2>&1 || \
	    { tail -n 60 $<.log; exit 1; }
	echo "$<: $$(tail -n 1 $<.log)"
	touch $@
