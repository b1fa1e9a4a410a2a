#!/busybox sh
# The guest's first process. vm.rs fills in the words between at signs.
/busybox mkdir -p /bin /host && /busybox --install -s /bin
for module in @MODULES@; do insmod "/$module"; done
mount -t 9p -o trans=virtio,version=9p2000.L,ro,cache=loose,msize=512000 host /host
mount -t proc proc /host/proc
mount -t sysfs sysfs /host/sys
mount -t devtmpfs devtmpfs /host/dev
mount -t tmpfs tmpfs /host/run
mkdir -p /host/dev/pts /host/dev/shm /host/run/tmp /host/run/lock /host/run/lvm-config
mkdir /host/run/recordings
mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000 recordings /host/run/recordings
mount -t devpts devpts /host/dev/pts
mount -t tmpfs tmpfs /host/dev/shm
mount -t cgroup2 cgroup2 /host/sys/fs/cgroup
mount -t debugfs debugfs /host/sys/kernel/debug
mount -t tracefs tracefs /host/sys/kernel/tracing
mount -t securityfs securityfs /host/sys/kernel/security
ln -s /proc/self/fd /host/dev/fd
echo '+io +memory' >/host/sys/fs/cgroup/cgroup.subtree_control

# Modules come from the unpacked package, also when the kernel asks for one.
cat >/host/run/modprobe <<END
#!/bin/sh
exec /sbin/modprobe -d @TREE@ "\$@"
END
chmod +x /host/run/modprobe
echo /run/modprobe >/host/proc/sys/kernel/modprobe

cat >/host/run/lvm-config/lvm.conf <<END
devices { types = ["nullb", 16] obtain_device_list_from_udev = 0 hints = "none" filter = ["a|nullb|", "a|/dev/vd|", "a|/dev/mapper/pv|", "r|.*|"] }
activation { udev_sync = 0 udev_rules = 0 monitoring = 0 }
global { use_lvmpolld = 0 }
backup { backup = 0 archive = 0 }
END

# The kernel runs modprobe in the real root, so this switches root rather than calling chroot.
cat >/host/run/start <<'END'
export PATH=/run:/usr/sbin:/usr/bin:/sbin:/bin TMPDIR=/run/tmp LVM_SYSTEM_DIR=/run/lvm-config DM_DISABLE_UDEV=1
export BLKHEAT_GUEST=1 BLKHEAT_STATE_DIR=/run/blkheat-state BLKHEAT_RECORDINGS=/run/recordings
cd @FOLDER@ && env @COMMAND@ 2>&1 | cat
END
cat >/host/run/init <<'END'
bash -o pipefail /run/start
echo "@VERDICT@$?"
/bin/busybox poweroff -f
END
if @SYSTEMD@; then
    mkdir -p /host/run/systemd/system
    printf '%s\n' '[Unit]' DefaultDependencies=no '[Service]' 'ExecStart=/bin/sh /run/init' \
        StandardOutput=file:/dev/console >/host/run/systemd/system/command.service
    # It must not find the host's units.
    export SYSTEMD_UNIT_PATH=/run/systemd/system.control:/run/systemd/system SYSTEMD_GENERATOR_PATH=/none
    exec switch_root /host /lib/systemd/systemd --unit=command.service --show-status=no --log-target=null
fi
exec switch_root /host /bin/sh /run/init
