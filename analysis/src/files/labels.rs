//! A few words for what a place of a device holds.

use blkheat_model::epoch::FileKind;
use blkheat_model::text::last_names;

use super::BusyFile;

/// A file that has less of a place's requests than this is not worth a mention.
const TELLING_SHARE: f64 = 0.1;
/// A file with this share of a place's requests stands for all of it.
const DOMINANT_SHARE: f64 = 0.8;
/// The room for each name in a sentence. A name that is only a number gets folders to fill it.
const NAME_LENGTH: usize = 14;

/// One label for a place, from its busiest files: the dominant one, or else the folder that the first two share.
pub fn label_of(files: &[BusyFile]) -> Option<String> {
    let first = files.iter().find(|file| file.kind != FileKind::Unknown)?;
    let folder = first.name.parent().filter(|folder| {
        let is_shared =
            files.get(1).is_some_and(|second| second.name.parent().as_ref() == Some(folder));
        is_shared && first.share < DOMINANT_SHARE
    });
    Some(folder.unwrap_or_else(|| first.name.lasting()).label())
}

/// A sentence on what a place holds, with a blank before it. A raw device holds nothing that has a name.
pub fn what_it_holds(files: &[BusyFile]) -> String {
    let is_raw = files.first().is_some_and(|file| file.kind == FileKind::Raw);
    let Some(label) = label_of(files).filter(|_| !is_raw) else {
        return String::new();
    };
    let is_named = |file: &&BusyFile| file.name.label().starts_with(&label);
    if files.iter().filter(is_named).map(|file| file.share).sum::<f64>() > 0.5 {
        format!(" It holds mostly {label}.")
    } else {
        format!(" Among others it holds {label}.")
    }
}

/// The names of the files that matter in a place, for a sentence. Where no file stands out, it is their label.
pub fn names_in_brief(files: &[BusyFile]) -> Vec<String> {
    let mut names = Vec::new();
    for file in files
        .iter()
        .filter(|file| file.share >= TELLING_SHARE && file.kind != FileKind::Unknown)
    {
        let name = brief(&file.name.lasting().label());
        if !names.contains(&name) {
            names.push(name);
        }
    }
    if names.is_empty() {
        names.extend(label_of(files).map(|label| brief(&label)));
    }
    names
}

/// ` (orders, orders_pkey)`, or nothing.
pub fn in_brackets(names: &[String]) -> String {
    if names.is_empty() {
        String::new()
    } else {
        format!(" ({})", names.join(", "))
    }
}

/// The last name of a path. One that is only a number, as databases have them, keeps its folders.
fn brief(path: &str) -> String {
    let name = path.trim_end_matches('/').rsplit('/').next().unwrap_or_default();
    let is_a_number = name.chars().all(|letter| letter.is_ascii_digit() || letter == '.');
    let length = name.chars().count() + usize::from(path.ends_with('/'));
    last_names(
        path,
        if is_a_number {
            NAME_LENGTH
        } else {
            length.min(2 * NAME_LENGTH)
        },
    )
}

#[cfg(test)]
mod tests {
    use blkheat_model::epoch::FileName;

    use super::*;

    fn files(shares: &[(&str, f64)]) -> Vec<BusyFile> {
        let file = |&(path, share): &(&str, f64)| BusyFile {
            name: FileName::file(path),
            path: Some(path.into()),
            kind: FileKind::File,
            requests: 1,
            share,
        };
        shares.iter().map(file).collect()
    }

    #[test]
    fn a_place_is_named_by_its_file_or_by_the_folder_of_several() {
        let label = |shares: &[(&str, f64)]| label_of(&files(shares)).unwrap();
        assert_eq!(label(&[("/db/orders", 0.9), ("/db/index", 0.1)]), "/db/orders");
        assert_eq!(label(&[("/db/wal/1", 0.4), ("/db/wal/2", 0.4)]), "/db/wal/");
        assert_eq!(label(&[("/db/orders", 0.5), ("/log", 0.5)]), "/db/orders");
        assert_eq!(label(&[("/db/wal/000000010000002F", 1.0)]), "/db/wal/");
    }

    #[test]
    fn only_what_has_most_of_the_requests_is_said_to() {
        let sentence = |shares: &[(&str, f64)]| what_it_holds(&files(shares));
        assert_eq!(sentence(&[("/db/a", 0.3), ("/db/b", 0.3)]), " It holds mostly /db/.");
        assert_eq!(sentence(&[("/db/a", 0.4), ("/log", 0.3)]), " Among others it holds /db/a.");
    }

    #[test]
    fn a_sentence_names_the_files_that_matter() {
        let shares = [("/db/orders", 0.6), ("/var/db/base/5/16397", 0.3), ("/db/rare", 0.05)];
        assert_eq!(names_in_brief(&files(&shares)), ["orders", "base/5/16397"]);
    }
}
