//! The few structures of HDF5's file format that an uncompressed NetCDF-4 file needs.
//!
//! The crates that write NetCDF hold every value in memory, or need the C library. Addresses and lengths have 8 bytes.

use hdf5_reader::checksum::jenkins_lookup3;
use smln_core::internal::Grid;
use smln_stream::Dtype;

pub const SUPERBLOCK_BYTES: u64 = 48;
pub const UNDEFINED: u64 = u64::MAX;
/// The most bytes of an attribute's values, since a header's messages have 16-bit lengths.
pub const LARGEST_ATTRIBUTE: usize = 64_000;
/// Of what stands for a value in the global heap.
pub const HEAP_ID_BYTES: usize = 16;
/// The children of a node in the index of chunks.
const FANOUT: usize = 64;

/// Bytes that will lie at an address.
pub struct Section {
    pub start: u64,
    pub bytes: Vec<u8>,
}

fn words(values: impl IntoIterator<Item = u64>) -> Vec<u8> {
    values.into_iter().flat_map(u64::to_le_bytes).collect()
}

fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(jenkins_lookup3(&bytes).to_le_bytes());
    bytes
}

pub fn superblock(end: u64, root: u64) -> Vec<u8> {
    with_checksum([&b"\x89HDF\r\n\x1a\n\x02\x08\x08\x00"[..], &words([0, UNDEFINED, end, root])].concat())
}

/// The bodies of datatype messages.
pub mod datatype {
    use super::{Dtype, HEAP_ID_BYTES};

    fn of_class(class_and_version: u8, bits: [u8; 3], size: usize, properties: &[u8]) -> Vec<u8> {
        [&[class_and_version][..], &bits, &(size as u32).to_le_bytes(), properties].concat()
    }

    /// Little-endian. Floats are of single or double precision.
    pub fn number(dtype: Dtype) -> Vec<u8> {
        let size = dtype.size();
        let bits = 8 * dtype.size() as u8;
        if !dtype.is_float() {
            return of_class(0x10, [if dtype.code().starts_with('i') { 8 } else { 0 }, 0, 0], size, &[0, 0, bits, 0]);
        }
        let exponent = if size == 4 { 8 } else { 11 };
        let mantissa = bits - 1 - exponent;
        let bias = (1_u32 << (exponent - 1)) - 1;
        let properties = [[0, 0, bits, 0], [mantissa, exponent, 0, mantissa], bias.to_le_bytes()];
        of_class(0x11, [0x20, bits - 1, 0], size, &properties.concat())
    }

    pub fn characters(len: usize) -> Vec<u8> {
        of_class(0x13, [0; 3], len, &[])
    }

    /// The characters of this one text.
    pub fn text_of_length(text: &str) -> Vec<u8> {
        const UTF_8: u8 = 0x10;
        of_class(0x13, [if text.is_ascii() { 0 } else { UTF_8 }, 0, 0], text.len().max(1), &[])
    }

    /// UTF-8 in the global heap.
    pub fn text() -> Vec<u8> {
        of_class(0x19, [1, 1, 0], HEAP_ID_BYTES, &number(Dtype::Uint8))
    }

    fn reference() -> Vec<u8> {
        of_class(0x17, [0; 3], 8, &[])
    }

    /// A list of objects in the global heap.
    pub fn references() -> Vec<u8> {
        of_class(0x19, [0; 3], HEAP_ID_BYTES, &reference())
    }

    /// An object, and one of its axes.
    pub fn axis_reference() -> Vec<u8> {
        let members = [&b"dataset\0\0"[..], &reference(), b"dimension\0\x08", &number(Dtype::Int32)].concat();
        of_class(0x36, [2, 0, 0], 12, &members)
    }
}

/// The body of a dataspace message. No lengths make a scalar.
pub fn dataspace(lens: &[usize], unlimited: &[bool]) -> Vec<u8> {
    let limits = lens.iter().zip(unlimited).map(|(&len, &unlimited)| if unlimited { UNDEFINED } else { len as u64 });
    let head = [2, lens.len() as u8, u8::from(!unlimited.is_empty()), u8::from(!lens.is_empty())];
    [&head[..], &words(lens.iter().map(|&len| len as u64).chain(limits))].concat()
}

/// Where a data set's values lie.
#[derive(Clone)]
pub enum Storage {
    Contiguous {
        address: u64,
        bytes: u64,
    },
    /// The chunk's last length is the size of a value.
    Chunked {
        index: u64,
        chunk: Vec<usize>,
    },
}

/// The header of a group or a data set. It notes the order in which links and attributes were made, as NetCDF wants.
#[derive(Default)]
pub struct Header {
    messages: Vec<u8>,
    attributes: u16,
}

impl Header {
    fn message(&mut self, kind: u8, order: u16, parts: &[&[u8]]) {
        let body = parts.concat();
        self.messages
            .extend([&[kind][..], &(body.len() as u16).to_le_bytes(), &[0], &order.to_le_bytes(), &body].concat());
    }

    pub fn of_group(links: &[(String, u64)]) -> Self {
        let mut header = Self::default();
        header.message(0x02, 0, &[&[0, 3], &words([links.len() as u64, UNDEFINED, UNDEFINED, UNDEFINED])]);
        header.message(0x0a, 0, &[&[0, 0]]);
        for (order, (name, address)) in (0_u64..).zip(links) {
            let len = (name.len() as u16).to_le_bytes();
            header.message(
                0x06,
                0,
                &[&[1, 0x15], &order.to_le_bytes(), &[1], &len, name.as_bytes(), &address.to_le_bytes()],
            );
        }
        header
    }

    pub fn of_dataset(space: &[u8], datatype: &[u8], fill: Option<&[u8]>, storage: &Storage) -> Self {
        const WRITTEN_IF_SET: u8 = 8;
        const DEFINED: u8 = 32;
        let mut header = Self::default();
        header.message(0x01, 0, &[space]);
        header.message(0x03, 0, &[datatype]);
        let allocated = if matches!(storage, Storage::Chunked { .. }) { 3 } else { 2 };
        match fill {
            Some(fill) => header.message(
                0x05,
                0,
                &[&[3, allocated | WRITTEN_IF_SET | DEFINED], &(fill.len() as u32).to_le_bytes(), fill],
            ),
            None => header.message(0x05, 0, &[&[3, allocated | WRITTEN_IF_SET]]),
        }
        match storage {
            &Storage::Contiguous { address, bytes } => header.message(0x08, 0, &[&[3, 1], &words([address, bytes])]),
            Storage::Chunked { index, chunk } => {
                let lens: Vec<u8> = chunk.iter().flat_map(|&len| (len as u32).to_le_bytes()).collect();
                header.message(0x08, 0, &[&[3, 2, chunk.len() as u8], &index.to_le_bytes(), &lens]);
            }
        }
        header
    }

    /// `len` is that of a list, or none for a scalar.
    pub fn attribute(&mut self, name: &str, datatype: &[u8], len: Option<usize>, values: &[u8]) {
        const NULL_SPACE: [u8; 4] = [2, 0, 0, 2];
        let space = if values.is_empty() { NULL_SPACE.to_vec() } else { dataspace(len.as_slice(), &[]) };
        let sizes: Vec<u8> =
            [name.len() + 1, datatype.len(), space.len()].iter().flat_map(|&len| (len as u16).to_le_bytes()).collect();
        self.message(0x0c, self.attributes, &[&[3, 0], &sizes, &[1], name.as_bytes(), &[0], datatype, &space, values]);
        self.attributes = self.attributes.saturating_add(1);
    }
}

impl Section {
    pub fn end(&self) -> u64 {
        self.start + self.bytes.len() as u64
    }

    /// Adds a header, and returns its address.
    pub fn header(&mut self, mut header: Header) -> u64 {
        const LONG_AND_ORDERED: u8 = 0x0e;
        header.message(0x15, 0, &[&[0, 3], &header.attributes.to_le_bytes(), &words([UNDEFINED; 3])]);
        let address = self.end();
        let len = (header.messages.len() as u32).to_le_bytes();
        self.bytes.extend(with_checksum([&b"OHDR\x02"[..], &[LONG_AND_ORDERED], &len, &header.messages].concat()));
        address
    }

    /// Adds lists of values of `size` bytes to the global heap, and returns what stands for them.
    pub fn heap(&mut self, lists: &[impl AsRef<[u8]>], size: usize) -> Vec<u8> {
        const SMALLEST: usize = 4096;
        const HEAD: usize = 16;
        let mut ids = Vec::new();
        for lists in lists.chunks(1 << 12) {
            let address = self.end();
            let mut objects = Vec::new();
            for (index, list) in (1_u32..).zip(lists.iter().map(AsRef::as_ref)) {
                ids.extend(
                    [&((list.len() / size) as u32).to_le_bytes()[..], &address.to_le_bytes(), &index.to_le_bytes()]
                        .concat(),
                );
                objects.extend(words([index.into(), list.len() as u64]));
                objects.extend(list);
                objects.resize(objects.len().next_multiple_of(8), 0);
            }
            // The object of index 0 is the room that is left.
            let len = (objects.len() + 2 * HEAD).max(SMALLEST);
            objects.extend(words([0, (len - HEAD - objects.len()) as u64]));
            objects.resize(len - HEAD, 0);
            self.bytes.extend([&b"GCOL\x01\0\0\0"[..], &words([len as u64]), &objects].concat());
        }
        ids
    }

    /// Adds the B-tree of chunks that lie one after another from `address`, and returns the address of its root.
    /// The last length of the array and of a chunk is the size of a value.
    pub fn chunk_index(&mut self, address: u64, lens: &[usize], chunk: &[usize]) -> u64 {
        let key = |bytes: usize, corner: &[usize]| words([bytes].iter().chain(corner).map(|&number| number as u64));
        let keys = lens.tiles(chunk).map(|tile| key(chunk.volume(), tile.start()));
        let mut children: Vec<(Vec<u8>, u64)> = keys.zip((address..).step_by(chunk.volume())).collect();
        let padded: Vec<usize> = lens.iter().zip(chunk).map(|(len, &step)| len.next_multiple_of(step)).collect();
        let last_key = key(0, &padded);
        let node_bytes = 24 + (FANOUT + 1) * last_key.len() + FANOUT * 8;
        for level in 0_u8.. {
            let first = self.end();
            let count = children.len().div_ceil(FANOUT);
            let node_at = |node: usize| if node < count { first + (node * node_bytes) as u64 } else { UNDEFINED };
            for (node, own) in children.chunks(FANOUT).enumerate() {
                let siblings = words([node_at(node.wrapping_sub(1)), node_at(node + 1)]);
                let mut bytes = [&b"TREE\x01"[..], &[level], &(own.len() as u16).to_le_bytes(), &siblings].concat();
                for (key, child) in own {
                    bytes.extend([&key[..], &child.to_le_bytes()].concat());
                }
                bytes.extend(children.get((node + 1) * FANOUT).map_or(&last_key, |next| &next.0));
                bytes.resize(node_bytes, 0);
                self.bytes.extend(bytes);
            }
            children =
                children.into_iter().step_by(FANOUT).enumerate().map(|(node, (key, _))| (key, node_at(node))).collect();
            if count <= 1 {
                break;
            }
        }
        children.first().map_or(UNDEFINED, |root| root.1)
    }
}
