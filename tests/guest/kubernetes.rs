//! The DaemonSet's pod under a real kubelet and containerd, beside a quiet pod and a noisy one.

use serde_json::json;

use crate::disks::*;
use crate::support::files::mount;
use crate::support::{Background, Lab, in_repository, items, provided, sleep};

const NODE: &str = "node-1";

const CONTAINERD: &str = r#"version = 2
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/tools:1"
disable_apparmor = true
cni = { bin_dir = "TOOLS/usr/lib/cni", conf_dir = "/run/cni-config" }
"#;

/// An image of one layer, from the folder `name`. The tests' own build is not static, so it has the libraries too.
fn import_image(lab: &Lab, name: &str, tag: &str, entry: &[&str]) {
    lab.run(&format!("mkdir {name}.image; tar -C {name} -cf {name}.image/layer.tar ."));
    let digest = lab.run(&format!("sha256sum {name}.image/layer.tar | cut -c-64"));
    let config = json!({
        "architecture": "amd64", "os": "linux", "config": {"Entrypoint": entry},
        "rootfs": {"type": "layers", "diff_ids": [format!("sha256:{digest}")]}
    });
    lab.write(&format!("{name}.image/config.json"), config.to_string());
    let manifest = json!([{"Config": "config.json", "RepoTags": [tag], "Layers": ["layer.tar"]}]);
    lab.write(&format!("{name}.image/manifest.json"), manifest.to_string());
    lab.run(&format!(
        "tar -C {name}.image -c . | ctr -n k8s.io images import -; rm -r {name} {name}.image"
    ));
}

fn write_pod(lab: &Lab, name: &str, container: &str, script: &str) {
    let pod = json!({
        "apiVersion": "v1", "kind": "Pod", "metadata": {"name": name, "namespace": "shop"},
        "spec": {
            "containers": [{
                "name": container, "image": "localhost/tools:1", "command": ["/busybox", "sh", "-c", script],
                "volumeMounts": [{"name": "data", "mountPath": "/data"}]
            }],
            "volumes": [{"name": "data", "hostPath": {"path": lab.path("data")}}]
        }
    });
    lab.write(&format!("pods/{name}.json"), pod.to_string());
}

/// Waits for what a server brings about. An emulated node takes minutes to start.
fn eventually(lab: &Lab, script: &str, server: &Background) -> String {
    for _ in 0..60 {
        let output = lab.attempt(script);
        if output.status.success() {
            return String::from_utf8_lossy(&output.stdout).trim().to_owned();
        }
        if !server.is_running() {
            break;
        }
        sleep(3.0);
    }
    let of_pods = lab.run("cat /var/log/containers/* || true");
    panic!("`{script}` never succeeded:\n{}\n{of_pods}", server.said());
}

#[test]
#[ignore = "needs a guest"]
fn the_daemon_sets_pod_names_a_noisy_pod_and_its_file() {
    let lab = guest();
    let [kubernetes, tools] = ["BLKHEAT_KUBERNETES", "BLKHEAT_CONTAINERD"].map(provided);
    let disk = null_disk(&lab, "nullbnode", 256, SLOW);
    lab.run(&format!(
        "modprobe -a crc32c_generic ext4 overlay veth; busybox ip link set lo up; mount --make-rshared /
         for folder in /var/log /var/lib /opt; do mount -t tmpfs none $folder; done
         ln -s {tools}/usr/bin/{{containerd*,ctr}} {tools}/usr/sbin/runc .bin; mkdir pods /run/cni-config"
    ));
    mount(&lab, "ext4", &disk, "data");
    lab.run("dd if=/dev/zero of=data/table bs=1M count=16 oflag=direct; dd if=/dev/zero of=data/dump bs=1M count=64 oflag=direct");
    let network = json!({"cniVersion": "0.4.0", "name": "pods", "type": "ptp", "ipam": {"type": "host-local", "subnet": "10.9.0.0/24"}});
    lab.write("/run/cni-config/pods.conf", network.to_string());
    lab.write("containerd.toml", CONTAINERD.replace("TOOLS", &tools));
    let containerd = lab.start("exec containerd --config containerd.toml");
    eventually(&lab, "ctr version", &containerd);

    lab.run("mkdir tools blkheat; cp /bin/busybox tools; cp -L .bin/blkheat blkheat; cp -L --parents $(ldd .bin/blkheat | grep -o '/[^ ]*') blkheat");
    import_image(&lab, "tools", "localhost/tools:1", &["/busybox", "sleep", "1d"]);
    import_image(&lab, "blkheat", concat!("blkheat:", env!("CARGO_PKG_VERSION")), &["/blkheat"]);
    let manifest = in_repository("packaging/daemonset.yaml");
    lab.run(&format!(
        r"(printf 'apiVersion: v1\nkind: Pod\n'; sed '1,/^  template:/d; s/^    //' {manifest} | sed 's/^metadata:/&\n  name: blkheat/') > pods/blkheat.yaml"
    ));
    let reading = |file: &str, size: &str| {
        format!(
            "while /busybox dd if=/data/{file} of=/dev/null bs={size} iflag=direct 2>/dev/null; do :; done"
        )
    };
    write_pod(&lab, "db", "postgres", &reading("table", "4k"));
    let flood = format!("for each in 1 2 3 4 5 6 7 8; do {} & done; wait", reading("dump", "256k"));
    write_pod(&lab, "report", "export", &flood);
    let settings = json!({
        "apiVersion": "kubelet.config.k8s.io/v1beta1", "kind": "KubeletConfiguration",
        "staticPodPath": lab.path("pods"), "enableServer": false, "address": "127.0.0.1", "resolvConf": "",
        "authentication": {"webhook": {"enabled": false}}, "authorization": {"mode": "AlwaysAllow"},
        "makeIPTablesUtilChains": false, "localStorageCapacityIsolation": false, "evictionHard": {"memory.available": "10Mi"}
    });
    lab.write("kubelet.json", settings.to_string());
    let kubelet = lab.start(&format!(
        "exec {kubernetes}/kubelet --config kubelet.json --hostname-override {NODE}"
    ));
    lab.finally("echo 1 > /sys/fs/cgroup/kubepods/cgroup.kill; sleep 2");

    let link = eventually(&lab, "grep -l tracing /var/log/containers/blkheat*", &kubelet);
    let id = link.trim_end_matches(".log").rsplit('-').next().unwrap();
    eventually(&lab, "ls /var/log/containers/db-* /var/log/containers/report-*", &kubelet);
    sleep(25.0);
    let why = format!("ctr -n k8s.io tasks exec --exec-id why {id} /blkheat why");
    println!("{}", lab.run(&why));
    let answer = lab.json(&format!("{why} --json"));
    let found = &answer["findings"][0];
    assert!(
        found["kind"] == "neighbour" && found["tenant"] == format!("pod shop/report-{NODE}/export"),
        "{}",
        answer["findings"]
    );
    assert_eq!((&found["host"], &found["path"]), (&json!(NODE), &json!(lab.path("data/dump"))));
    assert_eq!(items(&found["victims"])[0]["tenant"], format!("pod shop/db-{NODE}/postgres"));

    let pid = lab.run("pgrep -f '^/blkheat record'");
    let metrics = lab.run(&format!(
        "nsenter --target {pid} --net busybox wget -qO- http://127.0.0.1:9477/metrics"
    ));
    let mut series = metrics.lines().filter(|line| !line.starts_with('#'));
    assert!(
        metrics.contains("blkheat_finding{")
            && series.all(|line| line.contains(&format!("node=\"{NODE}\"")))
    );
    let limits = lab.run(&format!("cd /sys/fs/cgroup$(cut -d: -f3 /proc/{pid}/cgroup); cat memory.max cpu.max memory.peak; grep oom_kill memory.events"));
    println!("{limits}");
    assert!(
        limits.starts_with("402653184\n100000 100000") && limits.contains("oom_kill 0"),
        "{limits}"
    );
}

#[test]
#[ignore = "needs a guest"]
fn an_api_server_accepts_the_manifest() {
    let lab = guest();
    let [kubernetes, tools] = ["BLKHEAT_KUBERNETES", "BLKHEAT_CONTAINERD"].map(provided);
    lab.run("busybox ip link set lo up; openssl genrsa -out key 2048; echo secret,admin,1,system:masters > tokens");
    let _etcd = lab.start(&format!("exec {tools}/usr/bin/etcd --data-dir etcd --listen-client-urls http://127.0.0.1:2379 --advertise-client-urls http://127.0.0.1:2379 --listen-peer-urls http://127.0.0.1:2380"));
    let server = lab.start(&format!(
        "exec {kubernetes}/kube-apiserver --etcd-servers http://127.0.0.1:2379 --cert-dir certificates --bind-address 127.0.0.1 --advertise-address 10.9.0.1 \
         --token-auth-file tokens --service-account-key-file key --service-account-signing-key-file key --service-account-issuer test --service-cluster-ip-range 10.8.0.0/24"
    ));
    let kubectl = format!(
        "HOME=. {kubernetes}/kubectl --server https://127.0.0.1:6443 --insecure-skip-tls-verify --token secret"
    );
    eventually(&lab, &format!("{kubectl} get namespace default"), &server);
    let manifest = in_repository("packaging/daemonset.yaml");
    let create = format!("{kubectl} create --validate=strict -f -");
    lab.refused(&format!("sed s/hostPID/hostPid/ {manifest} | {create}"), 1, "hostPid");
    assert_eq!(lab.run(&format!("{create} < {manifest}")), "daemonset.apps/blkheat created");
}
