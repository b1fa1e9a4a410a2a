//! Holds the offsets that blkheat reads from a kernel's BTF to those that bpftool prints.

use std::collections::HashMap;

use super::Lab;

/// One type of `bpftool btf dump`, with the lines of its members.
struct Dumped<'a> {
    kind: &'a str,
    name: &'a str,
    line: &'a str,
    members: Vec<&'a str>,
}

fn quoted(line: &str) -> &str {
    line.split('\'').nth(1).unwrap()
}

fn value(line: &str, key: &str) -> Option<u64> {
    line.split(' ').find_map(|word| word.strip_prefix(key))?.parse().ok()
}

/// Adds the types that a dump lists. Those of a module go on from the kernel's.
fn read_dump<'a>(dump: &'a str, types: &mut HashMap<u64, Dumped<'a>>) -> Vec<u64> {
    let mut numbers = Vec::new();
    for line in dump.lines() {
        if let Some((number, rest)) = line.strip_prefix('[').and_then(|line| line.split_once("] "))
        {
            numbers.push(number.parse().unwrap());
            let kind = rest.split(' ').next().unwrap();
            types.insert(
                numbers[numbers.len() - 1],
                Dumped {
                    kind,
                    name: quoted(line),
                    line,
                    members: Vec::new(),
                },
            );
        } else {
            types.get_mut(numbers.last().unwrap()).unwrap().members.push(line);
        }
    }
    numbers
}

/// The offset in bits of a path of members, or the value of an enumerator.
fn follow(types: &HashMap<u64, Dumped<'_>>, number: u64, path: &[&str]) -> Option<u64> {
    let Some((&name, rest)) = path.split_first() else {
        return Some(0);
    };
    let found = types.get(&number)?;
    if matches!(found.kind, "CONST" | "VOLATILE" | "TYPEDEF") {
        return follow(types, value(found.line, "type_id=")?, path);
    }
    found.members.iter().find_map(|member| match (found.kind, quoted(member)) {
        ("ENUM", own) if own == name => Some(8 * value(member, "val=")?),
        ("STRUCT" | "UNION", own) if own == name || own == "(anon)" => {
            let inner =
                follow(types, value(member, "type_id=")?, if own == name { rest } else { path })?;
            Some(value(member, "bits_offset=")? + inner)
        }
        _ => None,
    })
}

/// The pairs in a line of the log such as `kernel facts: [("bio.bi_next", 0), ("a.b c.d", 8)]`.
fn logged<'a>(log: &'a str, heading: &str) -> Vec<(&'a str, u64)> {
    let list = log.split_once(heading).unwrap().1.lines().next().unwrap();
    let pairs = list.split("(\"").skip(1).map(|pair| pair.split_once("\", ").unwrap());
    pairs
        .map(|(paths, rest)| (paths, rest.split(')').next().unwrap().parse().unwrap()))
        .collect()
}

/// Returns the paths that only a module has.
pub fn assert_agrees_with_bpftool(lab: &Lab) -> Vec<String> {
    let log = lab.both("blkheat doctor -v || true").1;
    // An emulated guest would take minutes over the functions, which nothing here needs.
    let dump = |file: &str| {
        lab.run(&format!("bpftool btf dump file /sys/kernel/btf/{file} | grep -v '] FUNC '"))
    };
    let modules = lab.run("cd /sys/kernel/btf; ls -U btrfs dm_mod dm_bufio dm_crypt md_mod raid1 raid10 2>/dev/null || true");
    let kernel = dump("vmlinux");
    let modules: Vec<_> = modules.lines().map(dump).collect();
    let mut wanted = logged(&log, "kernel offsets: ");
    let fields = wanted.len();
    wanted.extend(logged(&log, "kernel facts: "));
    assert!(fields > 10 && wanted.len() > 40, "{log}");

    let mut types = HashMap::new();
    let mut theirs = vec![None; wanted.len()];
    let mut of_modules = Vec::new();
    for (position, dump) in [&kernel].into_iter().chain(&modules).enumerate() {
        let mut by_name = HashMap::new();
        for number in read_dump(dump, &mut types) {
            if matches!(types[&number].kind, "STRUCT" | "UNION" | "ENUM") {
                by_name.entry(types[&number].name).or_insert(number);
            }
        }
        for (found, (paths, _)) in
            theirs.iter_mut().zip(&wanted).filter(|(found, _)| found.is_none())
        {
            *found = paths.split(' ').find_map(|path| {
                let names: Vec<_> = path.split('.').collect();
                let number = *by_name.get(names[0])?;
                if names.len() == 1 {
                    return value(types[&number].line, "size=");
                }
                // On arm64, the second register is the second item of this array.
                let is_second = path == "pt_regs.regs" && paths.starts_with("pt_regs.si");
                let within = if is_second { 8 } else { 0 };
                Some(follow(&types, number, &names[1..])? / 8 + within)
            });
            if found.is_some() && position > 0 {
                of_modules.push(paths.to_string());
            }
        }
    }
    for (position, (&(path, ours), theirs)) in wanted.iter().zip(theirs).enumerate() {
        let absent = if position < fields {
            0
        } else {
            u32::MAX.into()
        };
        assert_eq!(ours, theirs.unwrap_or(absent), "{path}");
    }
    of_modules
}
