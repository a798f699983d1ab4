//! The links of HDF5's groups, followed as the HDF5 library does. `hdf5-reader`'s own listing drops
//! a link that it cannot follow, and fails for a whole group if one member is unusual.

use std::collections::hash_map::{Entry, HashMap};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hdf5_reader::Dataset;
use hdf5_reader::btree_v1::collect_btree_v1_leaves_storage;
use hdf5_reader::btree_v2::{BTreeV2Header, BTreeV2Record, collect_btree_v2_records_storage};
use hdf5_reader::error::{Error, Result};
use hdf5_reader::fractal_heap::{FractalHeap, FractalHeapDirectBlockCache};
use hdf5_reader::io::Cursor;
use hdf5_reader::local_heap::LocalHeap;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::link::{self, LinkTarget};
use hdf5_reader::messages::link_info::LinkInfoMessage;
use hdf5_reader::messages::symbol_table_msg::SymbolTableMessage;
use hdf5_reader::symbol_table::SymbolTableNode;

use super::file::{DEEPEST, OpenFile, broken};

pub type Link = (String, LinkTarget);

/// A group, a data set or a named type.
#[derive(Clone)]
pub struct Object {
    pub file: Arc<OpenFile>,
    /// In its own file, by hard links alone.
    pub path: String,
    address: u64,
}

pub enum ObjectContents {
    Group(Vec<Link>),
    Dataset(Box<Dataset>),
    Other,
}

/// The links of a group of the oldest kind.
fn symbol_table(file: &OpenFile, table: &SymbolTableMessage) -> Result<Vec<Link>> {
    const SOFT: u32 = 2;
    let storage = file.contents.storage();
    let (offsets, lengths) = file.sizes();
    let heap = LocalHeap::parse_at_storage(storage, table.heap_address, offsets, lengths)?;
    let mut links = Vec::new();
    for (_, node) in collect_btree_v1_leaves_storage(storage, table.btree_address, offsets, lengths, None, &[], None)? {
        let count = Cursor::new(&storage.read_range(node, 8)?.as_ref()[6..]).read_u16_le()?;
        let bytes = storage.read_range(node, 8 + usize::from(count) * (2 * usize::from(offsets) + 24))?;
        for entry in SymbolTableNode::parse(&mut Cursor::new(bytes.as_ref()), offsets, lengths)?.entries {
            let target = if entry.cache_type == SOFT {
                LinkTarget::Soft {
                    path: heap.get_string_storage(Cursor::new(&entry.scratch).read_u32_le()?.into(), storage)?,
                }
            } else {
                LinkTarget::Hard { address: entry.object_header_address }
            };
            links.push((heap.get_string_storage(entry.link_name_offset, storage)?, target));
        }
    }
    Ok(links)
}

/// The links of a group that has too many for its header.
fn dense_links(file: &OpenFile, info: &LinkInfoMessage) -> Result<Vec<Link>> {
    let storage = file.contents.storage();
    let (offsets, lengths) = file.sizes();
    let heap = FractalHeap::parse_at_storage(storage, info.fractal_heap_address, offsets, lengths)?;
    let index = BTreeV2Header::parse_at_storage(storage, info.btree_name_index_address, offsets, lengths)?;
    let mut links = Vec::new();
    let mut cache = FractalHeapDirectBlockCache::default();
    for record in collect_btree_v2_records_storage(storage, &index, offsets, lengths, None, &[], None)? {
        let BTreeV2Record::LinkNameHash { heap_id, .. } = record else { continue };
        let bytes = heap.get_object_storage_cached(&heap_id, storage, offsets, lengths, &mut cache)?;
        let link = link::parse(&mut Cursor::new(&bytes), offsets, lengths, bytes.len())?;
        links.push((link.name, link.target));
    }
    Ok(links)
}

impl Object {
    pub fn root(file: &Arc<OpenFile>) -> io::Result<Self> {
        let address = file.contents.root_group().map_err(broken)?.address();
        Ok(Self { file: file.clone(), path: String::new(), address })
    }

    /// The same for every name of the object, so long as each file is opened once.
    pub fn identity(&self) -> (usize, u64) {
        (Arc::as_ptr(&self.file).addr(), self.address)
    }

    fn read(&self) -> Result<ObjectContents> {
        let mut links = Vec::new();
        let mut is_group = false;
        for message in &self.file.contents.get_or_parse_header(self.address)?.messages {
            match message {
                HdfMessage::DataLayout(_) => {
                    return Ok(ObjectContents::Dataset(self.file.contents.dataset(&self.path)?.into()));
                }
                HdfMessage::SymbolTable(table) => links.extend(symbol_table(&self.file, table)?),
                HdfMessage::Link(link) => links.push((link.name.clone(), link.target.clone())),
                HdfMessage::LinkInfo(info) if self.file.is_defined(info.fractal_heap_address) => {
                    links.extend(dense_links(&self.file, info)?);
                }
                _ => continue,
            }
            is_group = true;
        }
        Ok(if is_group { ObjectContents::Group(links) } else { ObjectContents::Other })
    }

    /// What it holds, or else what it is that cannot be read.
    pub fn contents(&self) -> std::result::Result<ObjectContents, String> {
        const VIRTUAL: u8 = 3;
        self.read().map_err(|error| match error {
            Error::UnsupportedLayoutClass(VIRTUAL) => {
                "a virtual data set; give the data sets that it is made of, or copy it with `h5repack -l CONTI`".into()
            }
            other => format!("cut off, corrupt or of a kind that is not read ({other}); try a copy made by `h5repack`"),
        })
    }
}

/// Follows links, and opens each external file and reads each group once.
pub struct Follower {
    files: HashMap<PathBuf, Arc<OpenFile>>,
    groups: HashMap<(usize, u64), HashMap<String, LinkTarget>>,
}

/// An object, or else why a link leads to none.
pub type Followed = std::result::Result<Object, String>;

impl Follower {
    pub fn new(first: &Arc<OpenFile>) -> Self {
        let files = first.path.canonicalize().map(|path| (path, first.clone())).into_iter().collect();
        Self { files, groups: HashMap::new() }
    }

    /// The library looks for a relative name beside the linking file and then in the working
    /// folder, and does the same with the last part of an absolute one that does not exist.
    fn external(&mut self, linking: &Path, name: &str) -> Option<Arc<OpenFile>> {
        let name = Path::new(name);
        let relative = if name.is_absolute() && !name.exists() { name.file_name()?.as_ref() } else { name };
        let real = linking.canonicalize().ok()?;
        let places =
            [linking.with_file_name("").join(relative), relative.into(), real.with_file_name("").join(relative)];
        let path = places.iter().find(|place| place.is_file())?.canonicalize().ok()?;
        let file = self.files.get(&path).cloned().or_else(|| OpenFile::new(&path).ok())?;
        self.files.insert(path, file.clone());
        Some(file)
    }

    /// Follows one of a group's links. `hops` counts the soft and external ones so far, as the library limits them.
    pub fn follow(&mut self, group: &Object, (name, target): &Link, hops: &mut usize) -> Followed {
        *hops += usize::from(!matches!(target, LinkTarget::Hard { .. }));
        if *hops > DEEPEST {
            return Err("a link that goes round in a circle; name the data set that was meant".into());
        }
        match target {
            &LinkTarget::Hard { address } => {
                Ok(Object { file: group.file.clone(), path: format!("{}/{name}", group.path), address })
            }
            LinkTarget::Soft { path } => self.find(group, path, hops),
            LinkTarget::External { filename, path } => {
                let root = self.external(&group.file.path, filename).and_then(|file| Object::root(&file).ok());
                let absent =
                    || format!("an external link to {filename}, which cannot be opened; put it beside this file");
                self.find(&root.ok_or_else(absent)?, path, hops)
            }
        }
    }

    /// The object at a path from a group, or from the root if it starts with a slash.
    pub fn find(&mut self, group: &Object, path: &str, hops: &mut usize) -> Followed {
        let absent = || format!("a link to {path}, which does not exist; name another data set");
        let mut at =
            if path.starts_with('/') { Object::root(&group.file).map_err(|_| absent())? } else { group.clone() };
        for name in path.split('/').filter(|name| !["", "."].contains(name)) {
            let links = match self.groups.entry(at.identity()) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(unknown) => {
                    let ObjectContents::Group(links) = at.contents()? else { return Err(absent()) };
                    unknown.insert(links.into_iter().collect())
                }
            };
            let target = links.get(name).ok_or_else(absent)?.clone();
            at = self.follow(&at, &(name.into(), target), hops)?;
        }
        Ok(at)
    }
}
