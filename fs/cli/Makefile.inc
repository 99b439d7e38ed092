bin_PROGRAMS += tierfs
tierfs_LDADD = libsession.a libservice.a $(FUSE_LIBS) $(LDADD)
tierfs_SOURCES = fs/cli/commands.list
tierfs_SOURCES += fs/cli/background.c fs/cli/background.h
tierfs_SOURCES += fs/cli/class.c
tierfs_SOURCES += fs/cli/commands.c fs/cli/commands.h
tierfs_SOURCES += fs/cli/disk.c
tierfs_SOURCES += fs/cli/disk_rates.c
tierfs_SOURCES += fs/cli/fsck.c
tierfs_SOURCES += fs/cli/generations.c
tierfs_SOURCES += fs/cli/help.c fs/cli/help.h
tierfs_SOURCES += fs/cli/helper.c fs/cli/helper.h
tierfs_SOURCES += fs/cli/init.c
tierfs_SOURCES += fs/cli/main.c
tierfs_SOURCES += fs/cli/mount.c
tierfs_SOURCES += fs/cli/mount_backup.c fs/cli/mount_backup.h
tierfs_SOURCES += fs/cli/prometheus.c fs/cli/prometheus.h
tierfs_SOURCES += fs/cli/prune.c
tierfs_SOURCES += fs/cli/rekey.c
tierfs_SOURCES += fs/cli/remount.c fs/cli/remount.h
tierfs_SOURCES += fs/cli/restore.c
tierfs_SOURCES += fs/cli/restore_pool.c fs/cli/restore_pool.h
tierfs_SOURCES += fs/cli/settings.c
tierfs_SOURCES += fs/cli/status.c
tierfs_SOURCES += fs/cli/sync.c
tierfs_SOURCES += fs/cli/umount.c
tierfs_SOURCES += fs/cli/upkeep.c
tierfs_SOURCES += fs/cli/verify.c
tierfs_SOURCES += fs/cli/where.c

tierfs_SOURCES += fs/cli/common/bucket.c fs/cli/common/bucket.h
tierfs_SOURCES += fs/cli/common/changes.c fs/cli/common/changes.h
tierfs_SOURCES += fs/cli/common/cli.c fs/cli/common/cli.h
tierfs_SOURCES += fs/cli/common/evidence_files.c fs/cli/common/evidence_files.h
tierfs_SOURCES += fs/cli/common/flush.c fs/cli/common/flush.h
tierfs_SOURCES += fs/cli/common/meter.c fs/cli/common/meter.h
tierfs_SOURCES += fs/cli/common/output.c fs/cli/common/output.h
tierfs_SOURCES += fs/cli/common/passphrase.c fs/cli/common/passphrase.h
tierfs_SOURCES += fs/cli/common/remote.c fs/cli/common/remote.h

tierfs_SOURCES += fs/cli/plan/adaptive.c
tierfs_SOURCES += fs/cli/plan/brick.c
tierfs_SOURCES += fs/cli/plan/cluster.c fs/cli/plan/cluster.h
tierfs_SOURCES += fs/cli/plan/copyset_map.c fs/cli/plan/copyset_map.h
tierfs_SOURCES += fs/cli/plan/cost.c
tierfs_SOURCES += fs/cli/plan/formatter.c fs/cli/plan/formatter.h
tierfs_SOURCES += fs/cli/plan/formatter_page.c
tierfs_SOURCES += fs/cli/plan/liquid.c fs/cli/plan/liquid.h
tierfs_SOURCES += fs/cli/plan/liquid_simulate.c
tierfs_SOURCES += fs/cli/plan/mttf.c
tierfs_SOURCES += fs/cli/plan/outage.c
tierfs_SOURCES += fs/cli/plan/plan.c fs/cli/plan/plan.h
tierfs_SOURCES += fs/cli/plan/pool.c
tierfs_SOURCES += fs/cli/plan/report.c
tierfs_SOURCES += fs/cli/plan/risk_report.c fs/cli/plan/risk_report.h

# Every page carries its style sheet, so the program does too.
EXTRA_DIST += fs/cli/plan/page.css
noinst_LIBRARIES += libpage.a
nodist_libpage_a_SOURCES = page_css.c
tierfs_LDADD += libpage.a
MOSTLYCLEANFILES = page_css.c
page_css.c: fs/cli/plan/page.css
	$(AM_V_GEN)bytes=$$(od -An -v -td1 $(srcdir)/fs/cli/plan/page.css) && \
	{ echo 'const char page_css[] = {' && echo "$$bytes" | sed 's/[0-9][0-9]*/&,/g' && \
	  echo '0};'; } >$@.new && mv $@.new $@
