//! Wide vector instructions, where the processor has them.

/// Runs `work`, and all that is inlined into it, compiled for the widest vectors at hand. The results are the same.
#[inline(always)]
pub(super) fn wide<T>(work: impl FnOnce() -> T) -> T {
    pulp::Arch::new().dispatch(work)
}

/// faer's kernels leave the upper halves of the vector registers in use. On Intel processors each narrow
/// instruction of that thread then waits for the last one on its register.
pub(super) fn clear_upper_halves() {
    #[cfg(target_arch = "x86_64")]
    if let Some(simd) = pulp::x86::V3::try_new() {
        simd.avx._mm256_zeroupper();
    }
}

/// The least or greatest of `values` and `start`, in lanes that the compiler makes vectors of.
#[inline(always)]
pub(super) fn extreme(values: &[f64], start: f64, beats: impl Fn(f64, f64) -> bool) -> f64 {
    let better = |best: f64, &value: &f64| if beats(value, best) { value } else { best };
    let (chunks, rest) = values.as_chunks::<8>();
    let lanes = chunks.iter().fold([start; 8], |best, chunk| {
        std::array::from_fn(|lane| better(best[lane], &chunk[lane]))
    });
    lanes.iter().chain(rest).fold(start, better)
}

/// The first place of `wanted`. A whole chunk is compared at once, which a search that can stop anywhere is not.
#[inline(always)]
pub(super) fn position_of(values: &[f64], wanted: f64) -> Option<usize> {
    let lacks =
        |chunk: &&[f64; 16]| chunk.iter().fold(true, |lacks, &value| lacks & (value != wanted));
    let skipped = 16 * values.as_chunks().0.iter().take_while(lacks).count();
    values[skipped..]
        .iter()
        .position(|&value| value == wanted)
        .map(|position| skipped + position)
}
