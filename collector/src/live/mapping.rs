//! A BPF array mapped into this process.
#![allow(unsafe_code)]

use std::os::fd::AsFd;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU64;

use anyhow::Result;
use aya::Pod;
use aya::maps::{Array, IterableMap, MapData};
use blkheat_probe::layout::{Line, TABLE_FLAGS, WORDS};
use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};

pub(super) type SharedLine = [AtomicU64; WORDS];

pub(super) struct Mapping<Value: Pod = Line> {
    array: Array<MapData, Value>,
    lines: NonNull<[SharedLine]>,
}

impl Mapping {
    pub fn new(length: u32) -> Result<Self> {
        Self::of(Array::<MapData, Line>::create(length, TABLE_FLAGS)?)
    }
}

impl<Value: Pod> Mapping<Value> {
    pub fn of(array: Array<MapData, Value>) -> Result<Self> {
        let length = array.len() as usize * size_of::<Value>() / size_of::<Line>();
        let bytes = length * size_of::<Line>();
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: the kernel chooses the address, so no existing memory is replaced.
        let address = unsafe {
            mmap(
                std::ptr::null_mut(),
                bytes,
                access,
                MapFlags::SHARED,
                array.map().fd().as_fd(),
                0,
            )?
        };
        let first = NonNull::new(address.cast()).ok_or(rustix::io::Errno::NOMEM)?;
        Ok(Self {
            array,
            lines: NonNull::slice_from_raw_parts(first, length),
        })
    }

    pub fn map(&self) -> &MapData {
        self.array.map()
    }

    pub fn lines(&self) -> &[SharedLine] {
        // SAFETY: the mapping is page-aligned, lives as long as `self`, and any bits are valid atomics.
        unsafe { self.lines.as_ref() }
    }
}

// SAFETY: the mapping belongs to no thread and holds only atomics.
unsafe impl<Value: Pod> Send for Mapping<Value> {}

impl<Value: Pod> Drop for Mapping<Value> {
    fn drop(&mut self) {
        // SAFETY: this is the range that `of` mapped, and no borrow of it outlives `self`.
        let _ = unsafe { munmap(self.lines.as_ptr().cast(), self.lines.len() * size_of::<Line>()) };
    }
}
