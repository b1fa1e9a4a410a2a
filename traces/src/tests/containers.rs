//! Containers that are cut off, or that go too deep. Whole ones are made by the real tools in the tests of the binary.

use super::*;

fn tar_of(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, bytes) in members {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, name, *bytes).unwrap();
    }
    builder.into_inner().unwrap()
}

proptest! {
    #![proptest_config(blkheat_model::testing::seeded(24))]

    #[test]
    fn members_add_up_and_a_cut_is_fatal_when_strict(first in made(), second in made(), cut: usize) {
        let (text, _) = write(&DELIMITED[4], &first);
        let (even, odd) = second.split_at(second.len() / 2);
        let [even, odd] = [even, odd].map(|half| binary(half, false));
        let whole = tar_of(&[("a/sda.blktrace.0", &even), ("README", b"Hello.\n"), ("a/.x", text.as_bytes()), ("a/sda.blktrace.1", &odd), ("b.spc", text.as_bytes())]);
        prop_assert_eq!(found(&whole, &TraceOptions::default()).unwrap(), (expected(&[first, second].concat(), 0), 0));

        let strict = TraceOptions { strict: true, ..TraceOptions::default() };
        let single = tar_of(&[("b.spc", text.as_bytes())]);
        prop_assert!(found(&single, &strict).is_ok() && found(&single[..512 + cut % text.len()], &strict).is_err());
    }
}

#[test]
fn containers_may_hold_each_other_only_so_deep() {
    let nested = |depth| {
        (0..depth)
            .fold(b"1,R,0,512,1600000000000000\n".to_vec(), |inner, _| tar_of(&[("x", &inner)]))
    };
    assert_eq!(count_requests(&nested(4), &TraceOptions::default()).unwrap(), 1);
    let refusal = count_requests(&nested(5), &TraceOptions::default()).unwrap_err();
    assert!(format!("{refusal:#}").contains("unpack those"), "{refusal:#}");
}
