# Builds for boards: make -f cross-compile.mk [TARGET]. See docs/boards.md.
#
#   binaries      dist/ARCH/bcdir, static and reproducible (the default; needs only Go)
#   bridges       dist/ARCH/bcdir-mqtt, likewise
#   packages      dist/packages: a .deb, an .ipk, an .apk and a root file system archive for each
#   package-test  looks into each package, and runs the demo from this machine's .deb and on an ARM1176
#   system-test   boots each of SYSTEMS in QEMU, and uses its package there
#   image         dist/BOARD/image: the virtual board, for packaging/virtual/boot.sh
#   board-test    boots each virtual board, and tests the agent on it
#   tools         installs what the tests and image need, with apt-get
#
# ARCHS may also name mips, mipsle and riscv64.

ARCHS ?= armv6 armv7 arm64 amd64
BOARDS ?= armv7 arm64
SYSTEMS ?= guide debian rauc sysv busybox openwrt
MAX_ARMV7_BYTES := 12000000

# OpenWrt names each processor: see DISTRIB_ARCH in /etc/openwrt_release. The .apk has the same name.
IPK_ARCH_armv6 ?= arm_arm1176jzf-s_vfp
IPK_ARCH_armv7 ?= arm_cortex-a7_neon-vfpv4
IPK_ARCH_arm64 ?= aarch64_generic
IPK_ARCH_amd64 ?= x86_64
IPK_ARCH_mips ?= mips_24kc
IPK_ARCH_mipsle ?= mipsel_24kc
IPK_ARCH_riscv64 ?= riscv64_generic

NFPM_VERSION := v2.48.0
NFPM ?= dist/tools/$(NFPM_VERSION)/nfpm

ifndef SOURCE_DATE_EPOCH
SOURCE_DATE_EPOCH := $(shell git log -1 --format=%ct 2>/dev/null || echo 0)
endif
export SOURCE_DATE_EPOCH
ifndef VERSION
VERSION := $(shell git describe --tags --match 'v[0-9]*' 2>/dev/null || echo v0.0.0+$(SOURCE_DATE_EPOCH))
endif

GO_armv6 := GOARCH=arm GOARM=6
GO_armv7 := GOARCH=arm GOARM=7
GO_arm64 := GOARCH=arm64 GOARM64=v8.0
GO_amd64 := GOARCH=amd64 GOAMD64=v1
GO_mips := GOARCH=mips GOMIPS=softfloat
GO_mipsle := GOARCH=mipsle GOMIPS=softfloat
GO_riscv64 := GOARCH=riscv64 GORISCV64=rva20u64
# These are not on a packet's way, so they are built without inlining, which saves 750 KB.
COLD := ./agent/cmd/... ./agent/internal/services/... ./agent/internal/syntax/... ./board/... ./radio/ocb ./storage \
	./internal/cmdline ./internal/disk ./internal/text ./internal/verdict \
	github.com/mdlayher/... github.com/pelletier/... github.com/spf13/... golang.org/x/term periph.io/... \
	net/http/... net/textproto net/url mime/... vendor/golang.org/x/net/... vendor/golang.org/x/text/... \
	encoding/asn1 encoding/csv encoding/json encoding/pem flag fmt os/exec os/user reflect regexp/... text/tabwriter \
	crypto/tls crypto/x509/... vendor/golang.org/x/crypto/cryptobyte
# TLS links these, but agents use only Ed25519 and X25519.
COLD += crypto/des crypto/ecdsa crypto/elliptic crypto/hpke crypto/rsa math/big \
	$(addprefix crypto/internal/fips140/,bigmod ecdsa mlkem nistec/... rsa)
# The local API has no use for HTTP/2, which takes 450 KB.
BUILD = CGO_ENABLED=0 GOOS=linux $(GO_$*) go build $(COLD:%=-gcflags=%=-l) -tags nethttpomithttp2 -trimpath -buildvcs=false -ldflags '-s -w -buildid= -X main.version=$(VERSION)' -o $@

TOOLS := qemu-system-arm qemu-user cpio kmod e2fsprogs
SUDO = $(if $(filter 0,$(shell id -u)),,sudo)

.PHONY: binaries bridges packages package-test system-test image board-test tools clean FORCE
.DELETE_ON_ERROR:
.SECONDARY:

binaries: $(ARCHS:%=dist/%/bcdir)

# Go's own cache decides what has changed.
dist/%/bcdir: FORCE
	$(if $(GO_$*),,$(error $* is not armv6, armv7, arm64, amd64, mips, mipsle or riscv64))
	$(BUILD) ./agent/cmd/bcdir
	@size=$$(wc -c <$@); echo "$@: $$size bytes"; \
	if [ $* = armv7 ] && [ $$size -gt $(MAX_ARMV7_BYTES) ]; then echo "that is over the limit of $(MAX_ARMV7_BYTES)" >&2; exit 1; fi

bridges: $(ARCHS:%=dist/%/bcdir-mqtt)

dist/%/bcdir-mqtt: FORCE
	$(if $(GO_$*),,$(error $* is not armv6, armv7, arm64, amd64, mips, mipsle or riscv64))
	$(BUILD) ./agent/cmd/bcdir-mqtt
	@echo "$@: $$(wc -c <$@) bytes"

dist/tools/%/nfpm:
	CGO_ENABLED=0 GOOS= GOARCH= GOBIN='$(abspath $(@D))' go install -ldflags '-s -w' github.com/goreleaser/nfpm/v2/cmd/nfpm@$*

packages: binaries bridges $(filter dist/tools/%,$(NFPM))
	rm -rf dist/packages
	set -e; $(foreach a,$(ARCHS),NFPM=$(NFPM) packaging/package.sh $a $(IPK_ARCH_$a) $(VERSION) dist/packages;)
	cd dist/packages && sha256sum bcdir* >SHA256SUMS

package-test: packages
	packaging/test-deb.sh dist/packages/bcdir_*_$$(dpkg --print-architecture).deb
	packaging/test-packages.sh $(ARCHS)

image: $(BOARDS:%=dist/%/image/initrd)

dist/%/debian/.done: packaging/virtual/unpack-debian.sh
	$< $* $(@D)
	touch $@

dist/%/image/initrd: dist/%/bcdir dist/%/debian/.done
	packaging/virtual/image.sh $*

dist/%/boardtest: FORCE
	$(BUILD) ./packaging/virtual/boardtest

board-test: image $(BOARDS:%=dist/%/boardtest)
	set -e; for board in $(BOARDS); do packaging/virtual/test.sh $$board; done

system-test: $(SYSTEMS:%=system-test-%)

system-test-%: packages dist/armv7/debian/.done
	NFPM=$(NFPM) packaging/systems/test.sh $*

tools:
	dpkg -s $(TOOLS) >/dev/null 2>&1 || { $(SUDO) apt-get update -qq && \
	$(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(TOOLS) >/dev/null; }

clean:
	rm -rf dist
