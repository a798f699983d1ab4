//! Data sets and the metadata of stores: whatever opens is checked, exported, packed and appended to.
//!
//! The input is a NetCDF or HDF5 file, or a store's files as `tail -v -n +1` prints them.

#![no_main]

use std::fs;
use std::path::{Component, Path};

use smln_core::Reference;
use smln_core::internal::Grid;
use smln_io::internal::{DataSet, FileSet, check_store, export_set, is_guarded};
use smln_io::{DataSetOptions, ExportOptions, Format, PackOptions, ReadOptions, StoreWriter, Target, open};

const NAME_START: &[u8] = b"==> ";
const NAME_END: &[u8] = b" <==\n";
/// A few bytes may rightly stand for a large array, which would only slow the search.
const MOST_ENTRIES: usize = 1 << 14;
const MEMORY: Option<u64> = Some(1 << 27);

fn split_at<'a>(bytes: &'a [u8], mark: &[u8]) -> (&'a [u8], &'a [u8]) {
    match bytes.windows(mark.len()).position(|window| window == mark) {
        Some(at) => (&bytes[..at], &bytes[at + mark.len()..]),
        None => (bytes, &[]),
    }
}

fn write_store(mut listing: &[u8], store: &Path) {
    while !listing.is_empty() {
        let (file, rest) = split_at(listing, &[b"\n", NAME_START].concat());
        let (name, contents) = split_at(file, NAME_END);
        let name = String::from_utf8_lossy(name);
        let stays_inside = |part: Component<'_>| matches!(part, Component::Normal(_) | Component::CurDir);
        if Path::new(&*name).components().all(stays_inside) {
            let path = store.join(&*name);
            let _ = fs::create_dir_all(path.parent().unwrap_or(store));
            let _ = fs::write(path, contents);
        }
        listing = rest;
    }
}

fn exercise(input: &Path, folder: &Path) {
    let _ = check_store(input);
    let Ok(Some(set)) = FileSet::open(input) else { return };
    if set.outline().variables.iter().any(|variable| variable.shape.volume() > MOST_ENTRIES) {
        return;
    }
    let mut export = ExportOptions::default();
    export.memory = MEMORY;
    for (name, format) in [("out.nc", Format::NetCdf), ("out.zarr", Format::Zarr)] {
        let _ = export_set(&folder.join(name), format, &set, &[], &export, &());
    }

    let copy = folder.join("out.zarr");
    let mut options = DataSetOptions::default();
    options.target = Some(Target::MaxError(0.1));
    options.memory = MEMORY;
    for store in [&folder.join("new.zarr"), input] {
        let Ok(mut writer) = StoreWriter::open(store) else { continue };
        let _ = writer.append_data_sets(&[input], &Reference, &options, &());
        let _ = writer.append_data_sets(&[&copy], &Reference, &options, &());
        if let Ok(mut array) = open(&[&copy], &ReadOptions::default()) {
            let mut options = PackOptions::new(Target::MaxError(0.1));
            options.memory = MEMORY;
            let _ = writer.append(&mut array, &Reference, &options, &());
        }
    }
}

/// A dependency's panic on a corrupt file becomes an error. Any other is a finding.
fn pass_over_guarded_panics() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let is_ours = panic.location().is_some_and(|place| place.file().contains("smln-"));
        if is_ours || !is_guarded() {
            report(panic);
        }
    }));
}

libfuzzer_sys::fuzz_target!(init: pass_over_guarded_panics(), |bytes: &[u8]| {
    let folder = tempfile::tempdir().unwrap();
    let input = folder.path().join("input");
    match bytes.strip_prefix(NAME_START) {
        Some(listing) => write_store(listing, &input),
        None => fs::write(&input, bytes).unwrap(),
    }
    exercise(&input, folder.path());
});
