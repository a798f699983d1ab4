//! What a path is, before it is opened as an array.

use std::io::{self, Read};
use std::path::Path;

use serde_json::Value;

use super::nodes::METADATA;
use crate::error::{At, Result, bad, broken_store, guarded};
use crate::packed::description::Description;
use crate::read::common::json::parse_node;
use crate::read::numpy::npz::{broken, open_archive};

const LARGEST_METADATA: u64 = 1 << 28;

/// A file at the root of a folder or a zip archive.
fn root_file(path: &Path, name: &str) -> io::Result<Value> {
    let mut bytes = Vec::new();
    if path.is_dir() {
        std::fs::File::open(path.join(name))?.take(LARGEST_METADATA).read_to_end(&mut bytes)?;
    } else {
        open_archive(path)?.by_name(name).map_err(broken)?.take(LARGEST_METADATA).read_to_end(&mut bytes)?;
    }
    parse_node(&bytes).map_err(|error| broken_store(format!("{name}: {error}")))
}

/// Whether it is a Zarr store of either version, as a folder or a zip archive.
pub fn is_store(path: impl AsRef<Path>) -> bool {
    let path = path.as_ref();
    let declares_it = |name: &&str| guarded(|| root_file(path, name)).is_ok_and(|root| root["zarr_format"].is_u64());
    (path.is_dir() || path.is_file()) && METADATA.iter().any(declares_it)
}

/// What `pack` noted of a store that it wrote.
pub fn describe(path: impl AsRef<Path>) -> Result<Description> {
    let foreign = || bad("it is not a store as `smln pack` left it");
    let read = || {
        let is_absent = path.as_ref().is_dir() && !path.as_ref().join("zarr.json").exists();
        let root = if is_absent { Value::Null } else { root_file(path.as_ref(), "zarr.json")? };
        Description::from_attributes(&root["attributes"])?.and_then(|own| own.adopted(&root)).ok_or_else(foreign)
    };
    guarded(read).at(path.as_ref())
}
