# What nfpm needs to make each package. package.sh sets the variables, and adds the list of files.
name: bcdir
version: ${PACKAGE_VERSION}
version_schema: none
arch: ${PACKAGE_ARCH}
maintainer: The bcdir project
section: net
priority: optional
description: gets objects across a lossy vehicle radio link before their deadline

scripts:
  postinstall: openwrt/postinst
  preremove: openwrt/prerm
apk:
  scripts:
    postupgrade: openwrt/postinst
overrides:
  deb:
    scripts:
      postinstall: deb/postinst
      preremove: deb/prerm
      postremove: deb/postrm
