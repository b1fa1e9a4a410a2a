//! Naming files on this host's kernel.

use crate::support::files::*;
use crate::support::{Lab, items, number, sleep};

fn ext4(lab: &Lab) -> String {
    let device = lab.loop_device("disk.img", "600M");
    mount(lab, "ext4", &device, "data");
    lab.run("sync -f data");
    device
}

#[test]
#[ignore = "needs root"]
fn each_kind_of_io_is_credited_to_its_file() {
    let lab = Lab::new();
    for kind in ["ext4", "xfs", "btrfs"] {
        // On a small device btrfs runs short of room, flushes mapped pages early, and so writes some twice.
        let device =
            lab.loop_device(&format!("{kind}.img"), if kind == "btrfs" { "64G" } else { "400M" });
        mount(&lab, kind, &device, kind);
        check_against_fio(&lab, kind, &[&device], 12);
    }
}

#[test]
#[ignore = "needs root"]
fn deleted_files_keep_their_names_and_what_is_no_file_says_what_it_is() {
    let lab = Lab::new();
    let device = ext4(&lab);
    lab.run("mkdir data/{lower,upper,work} merged; mount -t overlay -o lowerdir=data/lower,upperdir=data/upper,workdir=data/work none merged");
    lab.finally("umount merged");
    let recorder = lab.trace(&format!("record {device} --out heat"));
    let inodes = lab.run(&format!(
        "write() {{ dd if=/dev/zero of=$1 bs=1M count=$2 conv=fsync status=none; stat -c %i $1; }}
         write data/backup 3; rm data/backup; sync -f data; write data/backup 5; write data/brief 2; rm data/brief
         write merged/layered 1; dd if={device} of=/dev/null bs=1M count=7 iflag=direct status=none"
    ));
    recorder.stop();
    let inodes: Vec<_> = inodes.lines().collect();
    assert_eq!(inodes[0], inodes[1], "ext4 was expected to give the inode out again");

    let found = lab.device("files heat --sort bytes");
    let described = |end| -> Vec<_> {
        ending_in(&found, end)
            .iter()
            .map(|file| (bytes_of(file) >> 20, file["deleted"] == true))
            .collect()
    };
    assert_eq!(described("/data/backup"), [(5, false), (3, true)]);
    assert_eq!(described("/data/brief"), [(2, true)]);
    assert_eq!(described("/data/upper/layered"), [(1, false)]);
    assert_eq!(bytes_of_kind(&found, "raw"), 7 << 20);
    assert!(bytes_of_kind(&found, "journal") > 0 && bytes_of_kind(&found, "metadata") > 0);
    assert_eq!(bytes_of_kind(&found, "unknown"), 0);
    let stored = lab
        .sql("select sum(write_bytes) from 'heat/files/*/*/*.parquet' where path like '%/backup'");
    assert_eq!(number(&stored[0][0]), 8 << 20);
}

#[test]
#[ignore = "needs root"]
fn odd_names_stay_text_and_paths_can_be_kept_private() {
    let lab = Lab::new();
    let device = ext4(&lab);
    let open = lab.trace(&format!("record {device} --out heat"));
    let private = lab.trace(&format!("record {device} --out private --no-files"));
    let watch = lab.start(&format!("exec blkheat files --live 1m {device} --json"));
    crate::support::wait_for("the watch to begin", || {
        watch.said().contains("tracing").then_some(())
    });
    lab.run(r#"dd if=/dev/zero of=data/$'=secret\e[2J<script>"\n\xff' bs=1M count=2 conv=fsync"#);
    sleep(0.1);
    open.stop();
    private.stop();
    assert!(watch.stop().contains(r#"/=secret\u001b[2J<script>\"\n\\xff""#));

    for command in ["files heat", "summary heat", "spikes heat --threshold 1"] {
        let text = lab.run(&format!("blkheat {command}"));
        assert!(
            text.contains(r#"=secret\u{1b}[2J<script>"\n\xff"#) && !text.contains('\x1b'),
            "{text}"
        );
    }
    let page = lab.run("blkheat report heat --out -");
    assert!(page.contains("=secret") && !page.contains("[2J<script>"));
    for command in ["report heat --out -", "export heat --table files", "export heat --table areas"]
    {
        assert!(!lab.run(&format!("blkheat {command} --no-paths")).contains("secret"));
    }
    assert!(lab.run("blkheat files private").contains("holds no files"));
    assert!(items(&lab.device("files private")["files"]).is_empty());
    lab.run("! grep -r secret private");
}

#[test]
#[ignore = "needs root"]
fn very_many_small_files_roll_up_into_their_folder() {
    let lab = Lab::new();
    let device = lab.loop_device("disk.img", "1G");
    mount(&lab, "xfs", &device, "data");
    let recorder = lab.trace(&format!("record {device} --out heat --max-cpu 100"));
    lab.run("mkdir data/mail; head -c 40M /dev/zero | split -b 1k -a 4 - data/mail/; sync -f data");
    recorder.stop();
    let found = lab.device("files heat --top 5000");
    let folder = ending_in(&found, "/data/mail")[0];
    assert!(folder["kind"] == "folder" && number(&folder["rolled_up"]) > 38_000, "{folder}");
    let by_folder = lab.device("files heat --by folder");
    assert_eq!(bytes_of(ending_in(&by_folder, "/data/mail")[0]), 40_960 * 4096);
}

#[test]
#[ignore = "needs root"]
fn a_new_filesystem_that_clears_its_tables_writes_metadata() {
    let lab = Lab::new();
    // A file in memory cannot be told to zero a range, so the kernel writes the zeros itself.
    lab.run("mkdir memory data; mount -t tmpfs none memory");
    lab.finally("umount --lazy memory");
    let device = lab.loop_device("memory/disk.img", "1G");
    lab.run(&format!("mkfs.ext4 -q -E nodiscard,lazy_itable_init=1 {device}"));
    let recorder = lab.trace(&format!("record {device} --out heat"));
    let written = || crate::support::counts::DiskStats::read(&device).counts()[3];
    let before = written();
    lab.run(&format!("mount -o init_itable=0 {device} data"));
    lab.finally("umount data");
    crate::support::wait_for("the tables to be cleared", || {
        (written() - before > 8 << 20).then_some(())
    });
    recorder.stop();
    let found = lab.device("files heat");
    assert!(
        bytes_of_kind(&found, "metadata") > 4 << 20 && bytes_of_kind(&found, "unknown") == 0,
        "{found}"
    );
}
