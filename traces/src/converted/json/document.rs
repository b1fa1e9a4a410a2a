//! One JSON object that holds all requests: a list under some key, or a table as pandas writes it.
//!
//! It is read from a file in two passes, the first of which only finds its members.

use std::fs::File;
use std::io::{BufRead, BufReader, Seek, SeekFrom};
use std::path::Path;

use anyhow::{Result, ensure};

use super::scanner::Scanner;
use super::table::{MOST_COLUMNS, Table, clipped, text_of};

/// An object with so many plain values is a request, whatever else it has.
const FIELDS_OF_A_REQUEST: usize = 4;

#[derive(Clone, Copy, PartialEq)]
enum Shape {
    Plain,
    List,
    Object,
}

impl Shape {
    fn ahead(scanner: &mut Scanner<impl BufRead>) -> Result<Self> {
        Ok(match scanner.peek()? {
            Some(b'[') => Self::List,
            Some(b'{') => Self::Object,
            _ => Self::Plain,
        })
    }
}

/// One member of the outermost object.
struct Member {
    key: String,
    shape: Shape,
    position: u64,
    items: u64,
    first_key: Option<String>,
    holds_nested: bool,
}

impl Member {
    fn survey(scanner: &mut Scanner<impl BufRead>) -> Result<Self> {
        let key = clipped(scanner.key()?);
        let shape = Shape::ahead(scanner)?;
        let mut member = Self {
            key,
            shape,
            position: scanner.position,
            items: 0,
            first_key: None,
            holds_nested: false,
        };
        if shape == Shape::Plain {
            return scanner.skip().map(|()| member);
        }
        scanner.enter()?;
        while scanner.has_more()? {
            if shape == Shape::Object {
                let key = scanner.key()?;
                member.first_key.get_or_insert(clipped(key));
            }
            member.holds_nested |= member.items == 0 && Shape::ahead(scanner)? != Shape::Plain;
            member.items += 1;
            scanner.skip()?;
        }
        Ok(member)
    }

    fn is_list_of_records(&self) -> bool {
        self.shape == Shape::List && self.holds_nested
    }

    fn is_numbered(&self) -> bool {
        self.key.parse::<u64>().is_ok()
    }
}

/// The members of an object, as far as they could be columns.
pub(super) struct Outline {
    position: u64,
    members: Vec<Member>,
}

impl Outline {
    pub fn survey(scanner: &mut Scanner<impl BufRead>) -> Result<Self> {
        scanner.peek()?;
        let mut outline = Self { position: scanner.position, members: Vec::new() };
        scanner.enter()?;
        while scanner.has_more()? {
            let member = Member::survey(scanner)?;
            if outline.members.len() < MOST_COLUMNS {
                outline.members.push(member);
            }
        }
        Ok(outline)
    }

    /// The members of a table are all alike, and the parts of one nested request are not.
    pub fn is_one_request(&self) -> bool {
        let members = &self.members;
        let plain = members.iter().filter(|member| member.shape == Shape::Plain).count();
        if plain >= FIELDS_OF_A_REQUEST {
            return true;
        }
        if members.iter().any(Member::is_list_of_records) || members.iter().all(Member::is_numbered)
        {
            return false;
        }
        let are_alike = members.iter().all(|member| member.first_key == members[0].first_key);
        plain > 0 || !are_alike || matches!(&members[..], [only] if only.shape == Shape::Object)
    }

    fn push_requests(&self, file: &Path, table: &mut Table<'_>) -> Result<()> {
        let names = self
            .members
            .iter()
            .find(|member| member.key == "columns" && member.shape == Shape::List);
        if let Some(names) = names.filter(|names| !names.holds_nested) {
            table.push(scanner_at(file, names.position)?.value()?)?;
        }
        let lists = self.members.iter().filter(|member| member.is_list_of_records());
        if let Some(list) = lists.max_by_key(|list| list.items) {
            return push_items(&mut scanner_at(file, list.position)?, table);
        }
        if self.members.iter().all(Member::is_numbered) {
            return push_items(&mut scanner_at(file, self.position)?, table);
        }
        self.push_columns(file, table)
    }

    /// Reads all columns side by side.
    fn push_columns(&self, file: &Path, table: &mut Table<'_>) -> Result<()> {
        let rows = self.members.first().map_or(0, |first| first.items);
        ensure!(
            rows > 0 && self.members.iter().all(|member| member.items == rows),
            "this JSON holds no list of requests"
        );
        let mut columns = Vec::new();
        for member in &self.members {
            let mut scanner = scanner_at(file, member.position)?;
            scanner.enter()?;
            columns.push((member.shape, scanner));
        }
        table.push_row(self.members.iter().map(|member| member.key.clone()).collect())?;
        for _ in 0..rows {
            let mut texts = Vec::new();
            for (shape, scanner) in &mut columns {
                if *shape == Shape::Object {
                    scanner.key()?;
                }
                texts.push(scanner.value()?.map(text_of).unwrap_or_default());
            }
            table.push_row(texts)?;
        }
        Ok(())
    }
}

fn scanner_at(file: &Path, position: u64) -> Result<Scanner<BufReader<File>>> {
    let mut file = File::open(file)?;
    file.seek(SeekFrom::Start(position))?;
    Ok(Scanner::new(BufReader::new(file), position))
}

/// Takes each item of the list or object that is ahead as a record.
pub(super) fn push_items(scanner: &mut Scanner<impl BufRead>, table: &mut Table<'_>) -> Result<()> {
    let shape = Shape::ahead(scanner)?;
    scanner.enter()?;
    while scanner.has_more()? {
        if shape == Shape::Object {
            scanner.key()?;
        }
        table.push(scanner.value()?)?;
    }
    Ok(())
}

/// Documents may follow each other, as when files have been joined.
pub(super) fn push_all(file: &Path, table: &mut Table<'_>) -> Result<()> {
    let mut scanner = scanner_at(file, 0)?;
    while scanner.peek()?.is_some() {
        let outline = Outline::survey(&mut scanner)?;
        if outline.is_one_request() {
            table.push(scanner_at(file, outline.position)?.value()?)?;
        } else {
            outline.push_requests(file, table)?;
        }
    }
    Ok(())
}
