# All of these follow the prefix, so that `make install` writes nowhere else.
unitdir = $(prefix)/lib/systemd/system
completiondir = $(datadir)/bash-completion/completions

unit_DATA = tierfs@.service tierd@.service
completion_DATA = completion/tierfs
dist_doc_DATA = README.md CONTRIBUTING.md scripts/packaging/alerts.yml
CLEANFILES = $(unit_DATA) $(completion_DATA)

fill_in = $(AM_V_GEN)sed 's|@bindir[@]|$(bindir)|g' $(srcdir)/scripts/packaging/$@.in >$@
tierfs@.service: scripts/packaging/tierfs@.service.in Makefile
	$(fill_in)
tierd@.service: scripts/packaging/tierd@.service.in Makefile
	$(fill_in)
completion/tierfs: scripts/packaging/completion.bash
	$(AM_V_GEN)$(MKDIR_P) completion && cat $(srcdir)/scripts/packaging/completion.bash >$@

# mount(8) and umount(8) look for these names, and tierfs knows them (fs/cli/helper.c).
helpers = mount.tierfs mount.fuse.tierfs umount.tierfs umount.fuse.tierfs

install-exec-hook:
	$(MKDIR_P) "$(DESTDIR)$(sbindir)"
	for name in $(helpers); do ln -sf "$(bindir)/tierfs" "$(DESTDIR)$(sbindir)/$$name" || exit; done

# The runbooks are wanted most on a machine that has nothing but the package.
install-data-hook:
	$(MKDIR_P) "$(DESTDIR)$(docdir)/docs"
	$(INSTALL_DATA) $(srcdir)/docs/*.md "$(DESTDIR)$(docdir)/docs"

uninstall-hook:
	rm -f "$(DESTDIR)$(docdir)"/docs/*.md
	for name in $(helpers); do rm -f "$(DESTDIR)$(sbindir)/$$name"; done

EXTRA_DIST += .ci .clang-format .clang-tidy .flake8 docs scripts tests/fixtures tests/fuzz tests/system

dist-hook:
	find "$(distdir)" \( -name __pycache__ -o -name .pytest_cache \) -prune -exec rm -rf {} +
