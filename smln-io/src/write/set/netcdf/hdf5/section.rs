//! The structures that have addresses: the superblock, headers, the global heap and the index of chunks.

use hdf5_reader::checksum::jenkins_lookup3;
use smln_core::internal::Grid;

use super::fields::{UNDEFINED, WORD_BYTES, words};
use super::header::Header;

pub const SUPERBLOCK_BYTES: u64 = 48;
/// The objects in one collection of the global heap. Their indices have 16 bits.
const COLLECTION_OBJECTS: usize = 1 << 12;
const SMALLEST_COLLECTION: usize = 4096;
/// What comes before the contents of a collection, and before those of an object.
const HEAP_HEAD_BYTES: usize = 16;
/// The children of a node in the index of chunks.
const FANOUT: usize = 64;
/// What comes before a node's first key.
const NODE_HEAD_BYTES: usize = 24;

fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(jenkins_lookup3(&bytes).to_le_bytes());
    bytes
}

/// The start of a file that ends at `end`, and has the header of its root group at `root` (II.A).
pub fn superblock(end: u64, root: u64) -> Vec<u8> {
    const VERSION: u8 = 2;
    const NOT_OPEN: u8 = 0;
    const BASE_ADDRESS: u64 = 0;
    const EXTENSION_ADDRESS: u64 = UNDEFINED;
    let mut bytes = b"\x89HDF\r\n\x1a\n".to_vec();
    bytes.extend([VERSION, WORD_BYTES as u8, WORD_BYTES as u8, NOT_OPEN]);
    bytes.extend(words([BASE_ADDRESS, EXTENSION_ADDRESS, end, root]));
    with_checksum(bytes)
}

/// A collection of the global heap (III.E), whose objects have the indices from 1 on.
fn collection(lists: &[impl AsRef<[u8]>]) -> Vec<u8> {
    const VERSION: u32 = 1;
    const FREE_SPACE_INDEX: u64 = 0;
    let mut objects = Vec::new();
    for (index, list) in (1..).zip(lists.iter().map(AsRef::as_ref)) {
        objects.extend(words([index, list.len() as u64]));
        objects.extend(list);
        objects.resize(objects.len().next_multiple_of(WORD_BYTES), 0);
    }
    let len = (objects.len() + 2 * HEAP_HEAD_BYTES).max(SMALLEST_COLLECTION);
    let free_space = len - HEAP_HEAD_BYTES - objects.len();
    let mut bytes = b"GCOL".to_vec();
    bytes.extend(VERSION.to_le_bytes());
    bytes.extend(words([len as u64]));
    bytes.extend(objects);
    bytes.extend(words([FREE_SPACE_INDEX, free_space as u64]));
    bytes.resize(len, 0);
    bytes
}

/// A chunk or a node, as the node above it holds it.
struct Child {
    key: Vec<u8>,
    address: u64,
}

/// The key of an unfiltered chunk of so many bytes.
fn chunk_key(bytes: usize, corner: &[usize]) -> Vec<u8> {
    words([bytes].iter().chain(corner).map(|&number| number as u64))
}

/// Bytes that will lie at an address.
pub struct Section {
    pub start: u64,
    pub bytes: Vec<u8>,
}

impl Section {
    pub fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    /// Adds a header, and returns its address.
    pub fn header(&mut self, header: Header) -> u64 {
        let address = self.end();
        self.bytes.extend(with_checksum(header.into_bytes()));
        address
    }

    /// Adds lists of values of `size` bytes to the global heap, and returns what stands for them.
    pub fn heap(&mut self, lists: &[impl AsRef<[u8]>], size: usize) -> Vec<u8> {
        let mut ids = Vec::new();
        for lists in lists.chunks(COLLECTION_OBJECTS) {
            for (index, list) in (1_u32..).zip(lists) {
                let values = list.as_ref().len() / size;
                ids.extend((values as u32).to_le_bytes());
                ids.extend(self.end().to_le_bytes());
                ids.extend(index.to_le_bytes());
            }
            self.bytes.extend(collection(lists));
        }
        ids
    }

    /// Adds the nodes of one level of a B-tree of version 1 (III.A.1), and returns them as the next level's children.
    fn add_level(&mut self, level: u8, children: &[Child], last_key: &[u8]) -> Vec<Child> {
        const OF_CHUNKS: u8 = 1;
        let node_bytes = NODE_HEAD_BYTES + (FANOUT + 1) * last_key.len() + FANOUT * WORD_BYTES;
        let first = self.end();
        let count = children.len().div_ceil(FANOUT);
        let node_at = |node: usize| if node < count { first + (node * node_bytes) as u64 } else { UNDEFINED };
        let mut nodes = Vec::new();
        for (node, own) in children.chunks(FANOUT).enumerate() {
            let mut bytes = b"TREE".to_vec();
            bytes.extend([OF_CHUNKS, level]);
            bytes.extend((own.len() as u16).to_le_bytes());
            bytes.extend(words([node_at(node.wrapping_sub(1)), node_at(node + 1)]));
            for child in own {
                bytes.extend(&child.key);
                bytes.extend(child.address.to_le_bytes());
            }
            bytes.extend(children.get((node + 1) * FANOUT).map_or(last_key, |next| &next.key));
            bytes.resize(node_bytes, 0);
            self.bytes.extend(bytes);
            nodes.push(Child { key: own[0].key.clone(), address: node_at(node) });
        }
        nodes
    }

    /// Adds the B-tree of chunks that lie one after another from `address`, and returns the address of its root.
    /// The last length of the array and of a chunk is the size of a value.
    pub fn chunk_index(&mut self, address: u64, lens: &[usize], chunk: &[usize]) -> u64 {
        let keys = lens.tiles(chunk).map(|tile| chunk_key(chunk.volume(), tile.start()));
        let addresses = (address..).step_by(chunk.volume());
        let mut children: Vec<Child> = keys.zip(addresses).map(|(key, address)| Child { key, address }).collect();
        let padded: Vec<usize> = lens.iter().zip(chunk).map(|(len, &step)| len.next_multiple_of(step)).collect();
        let last_key = chunk_key(0, &padded);
        for level in 0.. {
            children = self.add_level(level, &children, &last_key);
            if children.len() <= 1 {
                break;
            }
        }
        children.first().map_or(UNDEFINED, |root| root.address)
    }
}
