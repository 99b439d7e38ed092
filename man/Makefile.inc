dist_man_MANS = man/tierd.8 man/tierfs.8 man/tierfs-plan.8 man/tierfs-settings.5
