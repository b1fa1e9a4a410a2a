//! What blkheat reads from each kernel's BTF.

use crate::support::Lab;
use crate::support::btf::assert_agrees_with_bpftool;

#[test]
#[ignore = "needs a guest"]
fn offsets_in_the_kernel_and_its_modules_are_those_that_bpftool_prints() {
    let lab = Lab::new();
    lab.run("modprobe -a btrfs dm-bufio dm-crypt raid1 raid10");
    let of_modules = assert_agrees_with_bpftool(&lab);
    assert!(of_modules.iter().any(|path| path.contains("btrfs")), "{of_modules:?}");
}
