//! The package, installed away from the checkout.

use crate::support::counts::*;
use crate::support::{Lab, provided};

#[test]
#[ignore = "needs root and the package"]
fn the_package_records_as_its_own_user_with_two_capabilities() {
    let lab = Lab::new();
    let package = provided("BLKHEAT_DEB");
    lab.run(&format!(
        "chmod 755 .; mkdir -p root/etc root/var/lib/dpkg; touch root/etc/{{passwd,group,shadow}} root/var/lib/dpkg/status
         dpkg --root=$PWD/root --log=dpkg.log --force-depends --force-script-chrootless --install {package}
         zgrep -q 'TH blkheat-record' root/usr/share/man/man1/blkheat-record.1.gz
         bash -c '. root/usr/share/bash-completion/completions/blkheat; complete -p blkheat'
         for work in 'The GNU C Library' '^==== .*parquet ' '^==== .*zstd-sys' 'Meta Platforms' '^aya '; do
             grep -q \"$work\" root/usr/share/doc/blkheat/THIRD-PARTY-LICENCES || exit 1
         done
         tar --extract --file $(dirname {package})/*.tar.gz; blkheat-*/bin/blkheat --version
         systemd-analyze security --offline=true --threshold=30 root/usr/lib/systemd/system/blkheat.service"
    ));
    let setting = |name: &str| {
        lab.run(&format!("sed -n 's/^{name}=//p' root/usr/lib/systemd/system/blkheat.service"))
    };
    let user = lab.run(&format!("grep ^{}: root/etc/passwd | cut -d: -f3", setting("User")));
    let state = format!("root/var/lib/{}", setting("StateDirectory"));
    let capabilities = setting("AmbientCapabilities")
        .to_lowercase()
        .replace("cap_", "+")
        .replace(' ', ",");
    let device = lab.loop_device("disk", "256M");
    let start = setting("ExecStart").replace(" /", " root/");
    let mut recorder = lab.start(&format!(
        "install -d -o {user} {state}; . root/etc/default/blkheat
         exec setpriv --reuid={user} --regid={user} --clear-groups --no-new-privs --inh-caps={capabilities} --ambient-caps={capabilities} root{start} {device}"
    ));
    recorder.wait_for("tracing");
    let submitted = fio(&lab, &device, "--rw=randrw --number_ios=500");
    recorder.signal("TERM");
    recorder.finish();
    assert_counted(&lab.device(&format!("summary {state}")), submitted);
}
