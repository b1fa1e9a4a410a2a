//! Boots a Debian kernel under QEMU and runs one command in it.
//!
//! The guest's root is the host's, read-only, so it has the host's tools and can change none of its files.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use anyhow::{Context, Result, bail};

use crate::packages;
use crate::shell::{Run, cache, command, root};

pub const KERNELS: [(&str, &str); 2] =
    [("6.1", "linux-image-amd64"), ("6.12", "linux-image-6.12-amd64")];
pub const TOOLS: &str = "qemu-system-x86 procps busybox-static kmod cpio xz-utils";
const BOOT_MODULES: &str = "virtio_pci 9pnet_virtio 9p";
/// A test prints this to have the power cut. The guest then boots again on the same disks, with the variable set.
const CUT_THE_POWER: &str = "cut the power now";
const AFTER_POWER_CUT: &str = "BLKHEAT_AFTER_POWER_CUT=1";
const VERDICT: &str = "guest command exited with ";

/// NVMe, virtio, and an NVMe namespace that two controllers share. Tests make their other disks themselves.
const DISKS: &str = "-device nvme,drive=nvme,serial=plain -device virtio-blk-pci,drive=virtio,serial=virtio \
    -device nvme-subsys,id=shared -device nvme,serial=shared,subsys=shared -device nvme,serial=shared,subsys=shared \
    -device nvme-ns,drive=multipath,shared=on";

pub struct Guest {
    name: &'static str,
    tree: PathBuf,
    release: String,
    accelerator: &'static str,
}

fn quoted(word: &str) -> String {
    format!("'{}'", word.replace('\'', "'\\''"))
}

impl Guest {
    pub fn prepare(name: &'static str, package: &str) -> Result<Self> {
        packages::install(TOOLS)?;
        let tree = packages::unpack(&format!("linux-{name}"), || {
            Ok(vec![packages::dependency(package, "linux-image-")?])
        })?;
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
        let guest = Self { name, tree, release, accelerator: "" };
        Ok(Self { accelerator: guest.choose_accelerator()?, ..guest })
    }

    fn initramfs(&self, words: &[&str]) -> Result<PathBuf> {
        let folder = cache(&format!("linux-{}/initramfs", self.name))?;
        fs::copy("/bin/busybox", folder.join("busybox"))?;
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
            .replace("@TREE@", &quoted(&self.tree.to_string_lossy()))
            .replace("@FOLDER@", &quoted(&root().to_string_lossy()))
            .replace("@VERDICT@", VERDICT)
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
        let mut qemu = command(&format!(
            "timeout --foreground {seconds} qemu-system-x86_64 {accelerator}  -m 3G -nic none -display none -monitor none -serial stdio -no-reboot"
        ));
        qemu.args([
            "-virtfs",
            "local,path=/,readonly=on,security_model=none,multidevs=remap,mount_tag=host",
        ]);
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
        qemu.arg("-initrd")
            .arg(self.initramfs(words)?)
            .args(["-append", "console=ttyS0 loglevel=1 panic=-1 mitigations=off tsc=reliable"]);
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
        let note =
            cache("kvm")?.join(fs::read_to_string("/proc/sys/kernel/random/boot_id")?.trim());
        if !note.exists() {
            let works =
                Path::new("/dev/kvm").exists() && self.boot(KVM, &["true"], 20, false)?.is_some();
            fs::write(&note, works.to_string())?;
        }
        Ok(if fs::read_to_string(note)? == "true" {
            KVM
        } else {
            EMULATED
        })
    }

    /// `words` go to `env`, so they may start with variables.
    pub fn run(&self, words: &[&str]) -> Result<()> {
        let accelerator = self.accelerator;
        println!("booting Linux {} ({accelerator})", self.release);
        match self.boot(accelerator, words, 2400, true)?.as_deref() {
            Some("0") => Ok(()),
            Some(code) => bail!("on Linux {}, the command exited with {code}", self.release),
            None => bail!("the guest with Linux {} died or ran out of time", self.release),
        }
    }
}

/// Boots the kernel of this name, and runs one command in it.
pub fn run_command(kernel: &str, words: &[String]) -> Result<()> {
    let (name, package) = KERNELS
        .into_iter()
        .find(|(name, _)| *name == kernel)
        .context("the kernels are 6.1 and 6.12")?;
    let words: Vec<&str> = words.iter().map(String::as_str).collect();
    Guest::prepare(name, package)?.run(&words)
}
