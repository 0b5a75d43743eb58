# shellcheck shell=sh disable=SC2154,SC2016
# Runs the commands of docs/guides/board.md. The second disk is the root of the second unit.
systemd_root
packaging/virtual/add-modules.sh armv7 "$root" mac80211_hwsim
sed -n '/^```sh$/,/^```$/{/^```/!p}' docs/guides/board.md >"$work/guide.sh"
add_test "$work/guide.sh"
mkdir -p "$root/usr/test/dist/packages"
cp dist/packages/*.deb "$root/usr/test/dist/packages"
disk 0 "$root" 500M
disk 1 "$root" 500M
boot_kernel
passed
