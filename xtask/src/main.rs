mod ebpf;
mod packages;
mod shell;
fn main() -> anyhow::Result<()> {
    ebpf::rebuild()
}
