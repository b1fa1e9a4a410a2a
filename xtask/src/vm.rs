//! Boots a Debian kernel under QEMU and runs one command in it.
//!
//! On x86-64 the guest's root is the host's, read-only, so it has the host's tools and can change none of its files.
//! It can write only to the folder for the recordings of stagings.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result, bail};

use crate::kernels::{self, Kernel, Machine};
use crate::shell::{Run, cache, command, recordings, root};
use crate::{arm64, packages};

pub const TOOLS: &str = "qemu-system-x86 procps busybox-static kmod cpio xz-utils";
const BOOT_MODULES: &str = "virtio_pci 9pnet_virtio 9p";
/// A test prints this to have the power cut. The guest then boots again on the same disks, with the variable set.
const CUT_THE_POWER: &str = "cut the power now";
const AFTER_POWER_CUT: &str = "BLKHEAT_AFTER_POWER_CUT=1";
/// Only for a guest that has hung altogether. Tests have limits of their own, which allow for a slow machine.
const LONGEST_RUN_SECONDS: u32 = 3 * 3600;
const VERDICT: &str = "guest command exited with ";

/// NVMe, virtio, and an NVMe namespace that two controllers share. Tests make their other disks themselves.
const DISKS: &str = "-device nvme,drive=nvme,serial=plain -device virtio-blk-pci,drive=virtio,serial=virtio \
    -device nvme-subsys,id=shared -device nvme,serial=shared,subsys=shared -device nvme,serial=shared,subsys=shared \
    -device nvme-ns,drive=multipath,shared=on";

/// With this among its words, a guest's first process is systemd, and the command runs as its one service.
pub const WITH_SYSTEMD: &str = "BLKHEAT_SYSTEMD=1";

/// With this among its words, a guest also has the `ODD_DISKS`. They are in no other, since most tests watch all disks.
pub const WITH_ODD_DISKS: &str = "BLKHEAT_ODD_DISKS=1";
/// Disks that are slow, sick or capped: the serial number of each, its device, and the settings of its empty medium.
const ODD_DISKS: [[&str; 3]; 5] = [
    ["slow45", "nvme", "latency-ns=45000000"],
    ["slow120", "nvme", "latency-ns=120000000"],
    ["sick", "nvme,smart_critical_warning=4", "latency-ns=1000000"],
    [
        "burst",
        "virtio-blk-pci",
        "throttling.iops-total=150,throttling.iops-total-max=450,throttling.iops-total-max-length=8",
    ],
    ["cap8m", "virtio-blk-pci", "throttling.bps-total=8388608"],
];

pub struct Guest {
    name: &'static str,
    machine: Machine,
    /// Where the kernel and its modules are unpacked.
    tree: PathBuf,
    release: String,
    accelerator: &'static str,
}

fn quoted(word: &str) -> String {
    format!("'{}'", word.replace('\'', "'\\''"))
}

impl Guest {
    pub fn prepare(Kernel { name, package, machine }: Kernel) -> Result<Self> {
        packages::install(TOOLS)?;
        let tree = match machine {
            Machine::Arm64 => arm64::root_folder()?,
            _ => packages::unpack(&format!("linux-{name}"), || {
                Ok(vec![packages::dependency(package, "linux-image-")?])
            })?,
        };
        if !tree.join("lib").exists() {
            std::os::unix::fs::symlink("usr/lib", tree.join("lib"))?;
        }
        let modules = fs::read_dir(tree.join("lib/modules"))?
            .next()
            .context("the kernel has no modules")??;
        let release = modules.file_name().to_string_lossy().into_owned();
        if !modules.path().join("modules.dep").exists() {
            command("/sbin/depmod -b").arg(&tree).arg(&release).run()?;
        }
        let guest = Self { name, machine, tree, release, accelerator: "" };
        Ok(Self { accelerator: guest.choose_accelerator()?, ..guest })
    }

    /// The folder of the host that is the guest's root.
    fn root_folder(&self) -> &Path {
        if self.machine == Machine::Arm64 {
            &self.tree
        } else {
            Path::new("/")
        }
    }

    /// A path of the host as the guest sees it, or its root if it cannot see that.
    fn inside(&self, path: &Path) -> String {
        Path::new("/")
            .join(path.strip_prefix(self.root_folder()).unwrap_or(Path::new("")))
            .display()
            .to_string()
    }

    /// Copies a program to where the guest can run it, and where a build meanwhile does not pull it away.
    pub fn take_in(&self, program: &Path) -> Result<String> {
        let copy = self.tree.join(program.file_name().unwrap_or_default());
        fs::copy(program, &copy)?;
        Ok(self.inside(&copy))
    }

    fn initramfs(&self, words: &[&str]) -> Result<PathBuf> {
        let folder = cache(&format!("linux-{}/initramfs", self.name))?;
        fs::copy(self.root_folder().join("bin/busybox"), folder.join("busybox"))?;
        let needed = command("/sbin/modprobe --show-depends --all -d")
            .arg(&self.tree)
            .args(["-S", &self.release])
            .args(BOOT_MODULES.split(' '))
            .text()?;
        let mut loads = Vec::new();
        for module in needed
            .lines()
            .filter_map(|line| line.strip_prefix("insmod "))
            .map(|path| Path::new(path.trim()))
        {
            let name =
                module.file_prefix().unwrap_or_default().to_string_lossy().into_owned() + ".ko";
            command("xz --decompress --force --stdout")
                .arg(module)
                .stdout(fs::File::create(folder.join(&name))?)
                .run()?;
            loads.extend((!loads.contains(&name)).then_some(name));
        }
        let script = include_str!("guest-init.sh")
            .replace("@MODULES@", &loads.join(" "))
            .replace("@TREE@", &quoted(&self.inside(&self.tree)))
            .replace("@FOLDER@", &quoted(&self.inside(&root())))
            .replace("@VERDICT@", VERDICT)
            .replace("@SYSTEMD@", &words.contains(&WITH_SYSTEMD).to_string())
            .replace(
                "@COMMAND@",
                &words.iter().map(|word| quoted(word)).collect::<Vec<_>>().join(" "),
            );
        fs::write(folder.join("init"), script)?;
        fs::set_permissions(folder.join("init"), fs::Permissions::from_mode(0o755))?;
        let image = folder.with_extension("cpio");
        command("sh -c")
            .arg("find . | cpio --quiet -o -H newc")
            .current_dir(&folder)
            .stdout(fs::File::create(&image)?)
            .run()?;
        Ok(image)
    }

    /// The command's exit status, or `None` if the guest did not get that far.
    fn boot(
        &self,
        accelerator: &str,
        words: &[&str],
        seconds: u32,
        echo: bool,
    ) -> Result<Option<String>> {
        let (system, console) = match self.machine {
            Machine::Arm64 => ("aarch64 -machine virt", "ttyAMA0"),
            _ => ("x86_64", "ttyS0"),
        };
        let mut qemu = command(&format!(
            "timeout --foreground {seconds} qemu-system-{system} {accelerator}  -m 3G -nic none -display none -monitor none -serial stdio -no-reboot"
        ));
        let shared = self.root_folder().to_string_lossy().replace(',', ",,");
        qemu.arg("-virtfs").arg(format!(
            "local,path={shared},readonly=on,security_model=none,multidevs=remap,mount_tag=host"
        ));
        qemu.arg("-virtfs").arg(format!(
            "local,path={},security_model=none,mount_tag=recordings",
            recordings()?.to_string_lossy().replace(',', ",,")
        ));
        for disk in ["nvme", "virtio", "multipath"] {
            let image = cache(&format!("linux-{}", self.name))?.join(format!("{disk}.img"));
            if words.first() != Some(&AFTER_POWER_CUT) {
                fs::File::create(&image)?.set_len(1 << 30)?;
            }
            qemu.arg("-drive").arg(format!(
                "if=none,id={disk},format=raw,cache=unsafe,discard=unmap,file={}",
                image.to_string_lossy().replace(',', ",,")
            ));
        }
        qemu.args(DISKS.split_whitespace())
            .arg("-kernel")
            .arg(self.tree.join(format!("boot/vmlinuz-{}", self.release)));
        if words.contains(&WITH_ODD_DISKS) {
            for [serial, device, settings] in ODD_DISKS {
                qemu.args([
                    "-drive",
                    &format!(
                        "if=none,id={serial},driver=null-co,read-zeroes=on,size=1G,{settings}"
                    ),
                ]);
                qemu.args(["-device", &format!("{device},drive={serial},serial={serial}")]);
            }
        }
        qemu.arg("-initrd").arg(self.initramfs(words)?).args([
            "-append",
            &format!("console={console} loglevel=1 panic=-1 mitigations=off tsc=reliable"),
        ]);
        let mut child = qemu
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(if echo {
                Stdio::inherit()
            } else {
                Stdio::null()
            })
            .spawn()?;
        let mut status = None;
        for line in BufReader::new(child.stdout.take().context("QEMU has no output")?).split(b'\n')
        {
            let line = String::from_utf8_lossy(&line?).trim_end().to_owned();
            if line.ends_with(CUT_THE_POWER) {
                // QEMU ends at once on this signal, and tells the guest nothing.
                command("kill -TERM").arg(child.id().to_string()).run()?;
                child.wait()?;
                println!("[{}] the power is cut", self.name);
                return self.boot(
                    accelerator,
                    &[&[AFTER_POWER_CUT], words].concat(),
                    seconds,
                    echo,
                );
            }
            match line.split_once(VERDICT) {
                Some((_, code)) => status = Some(code.to_owned()),
                None if echo => println!("[{}] {line}", self.name),
                None => {}
            }
        }
        child.wait()?;
        Ok(status)
    }

    /// A `/dev/kvm` that opens may still fail to run a guest, as under some nested hypervisors.
    fn choose_accelerator(&self) -> Result<&'static str> {
        const KVM: &str = "-accel kvm -cpu host -smp 2";
        // With two emulated CPUs, QEMU 7.2 now and then hangs while the kernel patches its own code.
        const EMULATED: &str = "-accel tcg -cpu max,la57=off -smp 1";
        if self.machine == Machine::Arm64 {
            return Ok("-accel tcg -cpu cortex-a72 -smp 4");
        }
        let note =
            cache("kvm")?.join(fs::read_to_string("/proc/sys/kernel/random/boot_id")?.trim());
        if !note.exists() {
            let works =
                Path::new("/dev/kvm").exists() && self.boot(KVM, &["true"], 20, false)?.is_some();
            fs::write(&note, works.to_string())?;
        }
        Ok(match (fs::read_to_string(note)? == "true", self.machine) {
            (true, Machine::Plain) => KVM,
            (false, Machine::Plain) => EMULATED,
            (true, _) => "-accel kvm -cpu host -smp 4",
            // These CPUs take turns on one thread, which avoids that hang.
            (false, _) => "-accel tcg,thread=single -cpu max,la57=off -smp 4",
        })
    }

    /// `words` go to `env`, so they may start with variables.
    pub fn run(&self, words: &[&str]) -> Result<()> {
        let accelerator = self.accelerator;
        println!("booting Linux {} ({accelerator})", self.release);
        match self.boot(accelerator, words, LONGEST_RUN_SECONDS, true)?.as_deref() {
            Some("0") => Ok(()),
            Some(code) => bail!("on Linux {}, the command exited with {code}", self.release),
            None => bail!("the guest with Linux {} died or ran out of time", self.release),
        }
    }
}

/// Boots the kernel of this name, and runs one command in it.
pub fn run_command(kernel: &str, words: &[String]) -> Result<()> {
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    Guest::prepare(kernels::named(kernel)?)?.run(&words)
}
