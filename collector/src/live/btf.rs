//! Reads as much of the kernel's type information (BTF) as the probe needs: the offsets of fields, the values of
//! enumerators, and the numbers of types. No input makes it panic or loop.
//!
//! A module's file is *split*: the numbers of its types and the offsets of its names go on from the kernel's.

use anyhow::{Context, Result, bail, ensure};
use rustc_hash::FxHashMap;

const MAGIC: u16 = 0xeb9f;
const WORD: usize = size_of::<u32>();
/// No real type is wrapped or nested so deeply.
const DEEPEST: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum TypeKind {
    /// A structure or a union.
    Record,
    Enumeration,
    Typedef,
    Function,
    /// `const`, `volatile`, `restrict` or a tag.
    Qualifier,
    Other,
}

/// One type. Each of its items is a member or an enumerator, and begins with the offset of a name.
struct Type<'a> {
    kind: TypeKind,
    name: u32,
    /// The type that a typedef or a qualifier stands for, or the size of a record.
    target: u32,
    /// Whether the offsets of members share their word with a width.
    has_bit_fields: bool,
    items: &'a [u8],
    item_bytes: usize,
}

/// The word at a position that counts words.
fn word(bytes: &[u8], position: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(position * WORD..)?.first_chunk()?))
}

impl<'a> Type<'a> {
    /// Takes one type from the front of `bytes`.
    fn take(bytes: &mut &'a [u8]) -> Result<Self> {
        const SHORT: &str = "its list of types ends early";
        let head = bytes.split_off(..3 * WORD).context(SHORT)?;
        let [name, info, target] = [0, 1, 2].map(|position| word(head, position).unwrap_or(0));
        let count = (info & 0xff_ffff) as usize;
        let (kind, items, item_words) = match info >> 24 & 0x7f {
            // An integer, a variable and a tag of a declaration.
            1 | 14 | 17 => (TypeKind::Other, 1, 1),
            // A pointer, a forward declaration and a float.
            2 | 7 | 16 => (TypeKind::Other, 0, 1),
            // An array.
            3 => (TypeKind::Other, 1, 3),
            4 | 5 => (TypeKind::Record, count, 3),
            6 => (TypeKind::Enumeration, count, 2),
            8 => (TypeKind::Typedef, 0, 1),
            9..=11 | 18 => (TypeKind::Qualifier, 0, 1),
            12 => (TypeKind::Function, 0, 1),
            // A function's signature.
            13 => (TypeKind::Other, count, 2),
            // A section of data.
            15 => (TypeKind::Other, count, 3),
            // An enumeration of 64 bits, whose lower halves come first.
            19 => (TypeKind::Enumeration, count, 3),
            unknown => {
                bail!("it has a type of kind {unknown}, which takes a later release of blkheat")
            }
        };
        let item_bytes = item_words * WORD;
        let items = bytes.split_off(..items * item_bytes).context(SHORT)?;
        Ok(Self {
            kind,
            name,
            target,
            has_bit_fields: info >> 31 == 1,
            items,
            item_bytes,
        })
    }

    fn items(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        self.items.chunks_exact(self.item_bytes)
    }
}

struct Field {
    bit_offset: u32,
    type_number: u32,
}

pub(super) struct Btf<'a> {
    base: Option<&'a Btf<'a>>,
    /// That of `types[0]`. Zero is `void`.
    first_number: u32,
    types: Vec<Type<'a>>,
    names: &'a [u8],
    /// The number of the first type of each kind and name.
    numbers: FxHashMap<(TypeKind, &'a [u8]), u32>,
}

/// The section whose offset and length are at `position` and the next word of the header.
fn section(bytes: &[u8], position: usize) -> Option<&[u8]> {
    let body = bytes.get(word(bytes, 1)? as usize..)?;
    body.get(word(bytes, position)? as usize..)?
        .get(..word(bytes, position + 1)? as usize)
}

impl<'a> Btf<'a> {
    /// `base` is the kernel's own, if `bytes` are a module's.
    pub fn parse(bytes: &'a [u8], base: Option<&'a Self>) -> Result<Self> {
        ensure!(bytes.starts_with(&MAGIC.to_ne_bytes()), "it is not BTF");
        let mut rest = section(bytes, 2).context("its types are cut short")?;
        let mut btf = Self {
            base,
            first_number: base.map_or(1, |base| base.first_number + base.types.len() as u32),
            types: Vec::new(),
            names: section(bytes, 4).context("its names are cut short")?,
            numbers: FxHashMap::default(),
        };
        while !rest.is_empty() {
            let found = Type::take(&mut rest)?;
            if !matches!(found.kind, TypeKind::Qualifier | TypeKind::Other)
                && let Some(name) = btf.name(found.name)
            {
                let number = btf.first_number + btf.types.len() as u32;
                btf.numbers.entry((found.kind, name)).or_insert(number);
            }
            btf.types.push(found);
        }
        Ok(btf)
    }

    fn name(&self, offset: u32) -> Option<&'a [u8]> {
        let of_base = self.base.map_or(&[][..], |base| base.names);
        let from = match (offset as usize).checked_sub(of_base.len()) {
            Some(own) => self.names.get(own..)?,
            None => &of_base[offset as usize..],
        };
        from.split(|&byte| byte == 0).next()
    }

    fn numbered(&self, number: u32) -> Option<&Type<'a>> {
        match number.checked_sub(self.first_number) {
            Some(position) => self.types.get(position as usize),
            None => self.base?.numbered(number),
        }
    }

    pub fn number_of(&self, kind: TypeKind, name: &str) -> Option<u32> {
        let own = self.numbers.get(&(kind, name.as_bytes())).copied();
        own.or_else(|| self.base?.number_of(kind, name))
    }

    /// The record that a type is, under any qualifiers and typedefs.
    fn record(&self, mut number: u32) -> Option<&Type<'a>> {
        for _ in 0..DEEPEST {
            let found = self.numbered(number)?;
            match found.kind {
                TypeKind::Record => return Some(found),
                TypeKind::Qualifier | TypeKind::Typedef => number = found.target,
                _ => break,
            }
        }
        None
    }

    /// It looks into members without a name too, as C does.
    fn field(&self, record_number: u32, wanted: &str, depth: usize) -> Option<Field> {
        let record = self.record(record_number)?;
        let offset_mask = if record.has_bit_fields {
            0xff_ffff
        } else {
            u32::MAX
        };
        for member in record.items() {
            let name = self.name(word(member, 0)?)?;
            let type_number = word(member, 1)?;
            let bit_offset = word(member, 2)? & offset_mask;
            if name == wanted.as_bytes() {
                return Some(Field { bit_offset, type_number });
            }
            if name.is_empty()
                && depth < DEEPEST
                && let Some(inner) = self.field(type_number, wanted, depth + 1)
            {
                return Some(Field {
                    bit_offset: bit_offset.checked_add(inner.bit_offset)?,
                    ..inner
                });
            }
        }
        None
    }

    /// The byte offset of a path like `bio.bi_iter.bi_size`.
    pub fn offset_of(&self, path: &str) -> Option<u32> {
        let mut names = path.split('.');
        let mut type_number = self.number_of(TypeKind::Record, names.next()?)?;
        let mut bits = 0u32;
        for name in names {
            let field = self.field(type_number, name, 0)?;
            bits = bits.checked_add(field.bit_offset)?;
            type_number = field.type_number;
        }
        Some(bits / 8)
    }

    pub fn size_of(&self, record: &str) -> Option<u32> {
        Some(self.numbered(self.number_of(TypeKind::Record, record)?)?.target)
    }

    pub fn enumerator(&self, enumeration: &str, wanted: &str) -> Option<u32> {
        let found = self.numbered(self.number_of(TypeKind::Enumeration, enumeration)?)?;
        for item in found.items() {
            if self.name(word(item, 0)?)? == wanted.as_bytes() {
                return word(item, 1);
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const STRUCT: u32 = 4 << 24;
    const WITH_BIT_FIELDS: u32 = 1 << 31;

    fn file(types: &[&[u32]], names: &[u8]) -> Vec<u8> {
        let types = types.concat();
        let length = (types.len() * WORD) as u32;
        let header = [u32::from(MAGIC) | 1 << 16, 24, 0, length, length, names.len() as u32];
        [bytemuck::cast_slice(&header), bytemuck::cast_slice(&types), names].concat()
    }

    /// `struct a { int b; union { int c; }; }` and `enum b { c = 7 }`.
    fn kernel() -> Vec<u8> {
        let integer: &[u32] = &[0, 1 << 24, 4, 32];
        let union: &[u32] = &[0, 5 << 24 | 1, 4, 5, 1, 0];
        let outer: &[u32] = &[1, STRUCT | 2, 8, 3, 1, 0, 0, 2, 32];
        file(&[integer, union, outer, &[3, 6 << 24 | 1, 4, 5, 7]], b"\0a\0b\0c\0")
    }

    /// `struct m { int b: 3; const struct a n; }`, whose `n` lies at byte 16.
    fn module() -> Vec<u8> {
        file(
            &[
                &[0, 10 << 24, 3],
                &[7, STRUCT | WITH_BIT_FIELDS | 2, 24, 3, 1, 3 << 24 | 64, 9, 5, 128],
            ],
            b"m\0n\0",
        )
    }

    #[test]
    fn a_module_goes_on_from_the_kernel() {
        let (kernel, module) = (kernel(), module());
        let kernel = Btf::parse(&kernel, None).unwrap();
        let module = Btf::parse(&module, Some(&kernel)).unwrap();
        let offsets = ["a.c", "m.b", "m.n.c", "m.n.n", "m.b.c"].map(|path| module.offset_of(path));
        assert_eq!(offsets, [Some(4), Some(8), Some(20), None, None]);
        assert_eq!(["a", "m", "b"].map(|name| module.size_of(name)), [Some(8), Some(24), None]);
        assert_eq!((module.enumerator("b", "c"), module.enumerator("b", "a")), (Some(7), None));
        assert_eq!(
            (kernel.number_of(TypeKind::Record, "m"), module.number_of(TypeKind::Record, "m")),
            (None, Some(6))
        );
    }

    proptest! {
        #![proptest_config(blkheat_model::testing::seeded(2048))]

        #[test]
        fn a_cut_file_is_refused_and_damage_never_panics(position: usize, byte in prop_oneof![0..8u8, any::<u8>()]) {
            let (mut kernel, module) = (kernel(), module());
            let position = position % kernel.len();
            prop_assert!(Btf::parse(&kernel[..position], None).is_err());
            kernel[position] = byte;
            if let Ok(kernel) = Btf::parse(&kernel, None) {
                let module = Btf::parse(&module, Some(&kernel)).unwrap();
                prop_assert_eq!((module.offset_of("m.n.none"), module.enumerator("b", "none")), (None, None));
            }
        }
    }
}
