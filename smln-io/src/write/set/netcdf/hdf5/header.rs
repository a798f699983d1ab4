//! The header of a group or a data set, and its messages.

use super::fields::{UNDEFINED, UTF_8, words};

/// The most bytes of an attribute's values, since a header's messages have 16-bit lengths.
pub const LARGEST_ATTRIBUTE: usize = 64_000;

const NO_FLAGS: u8 = 0;
/// Of the link info and the attribute info: the order of creation is both noted and indexed.
const ORDER_IS_KEPT: u8 = 0b11;
/// Their heap and their two B-trees, which are absent while all lies in the header.
const NO_DENSE_STORAGE: [u64; 3] = [UNDEFINED; 3];

#[derive(Clone, Copy)]
enum Message {
    /// IV.A.2.b
    Dataspace = 0x01,
    /// IV.A.2.c
    LinkInfo = 0x02,
    /// IV.A.2.d
    Datatype = 0x03,
    /// IV.A.2.f
    FillValue = 0x05,
    /// IV.A.2.g
    Link = 0x06,
    /// IV.A.2.i
    Layout = 0x08,
    /// IV.A.2.k
    GroupInfo = 0x0a,
    /// IV.A.2.m
    Attribute = 0x0c,
    /// IV.A.2.v
    AttributeInfo = 0x15,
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

const DATASPACE_VERSION: u8 = 2;

/// The body of a dataspace message. No lengths make a scalar.
pub fn dataspace(lens: &[usize], unlimited: &[bool]) -> Vec<u8> {
    const HAS_LIMITS: u8 = 1;
    const SCALAR: u8 = 0;
    const SIMPLE: u8 = 1;
    let flags = if unlimited.is_empty() { NO_FLAGS } else { HAS_LIMITS };
    let kind = if lens.is_empty() { SCALAR } else { SIMPLE };
    let limits = lens.iter().zip(unlimited).map(|(&len, &unlimited)| if unlimited { UNDEFINED } else { len as u64 });
    let mut body = vec![DATASPACE_VERSION, lens.len() as u8, flags, kind];
    body.extend(words(lens.iter().map(|&len| len as u64)));
    body.extend(words(limits));
    body
}

/// The dataspace that has no values.
fn null_dataspace() -> Vec<u8> {
    const AXES: u8 = 0;
    const NULL: u8 = 2;
    vec![DATASPACE_VERSION, AXES, NO_FLAGS, NULL]
}

fn link_info(links: usize) -> Vec<u8> {
    const VERSION: u8 = 0;
    [vec![VERSION, ORDER_IS_KEPT], words([links as u64]), words(NO_DENSE_STORAGE)].concat()
}

fn group_info() -> Vec<u8> {
    const VERSION: u8 = 0;
    vec![VERSION, NO_FLAGS]
}

fn hard_link(name: &str, address: u64, order: u64) -> Vec<u8> {
    const VERSION: u8 = 1;
    const NAME_LENGTH_HAS_2_BYTES: u8 = 1;
    const HAS_ORDER: u8 = 1 << 2;
    const HAS_CHARACTER_SET: u8 = 1 << 4;
    let mut body = vec![VERSION, NAME_LENGTH_HAS_2_BYTES | HAS_ORDER | HAS_CHARACTER_SET];
    body.extend(order.to_le_bytes());
    body.push(UTF_8);
    body.extend((name.len() as u16).to_le_bytes());
    body.extend(name.as_bytes());
    body.extend(address.to_le_bytes());
    body
}

fn fill_value(fill: Option<&[u8]>, storage: &Storage) -> Vec<u8> {
    const VERSION: u8 = 3;
    const ALLOCATED_LATE: u8 = 2;
    const ALLOCATED_BY_CHUNKS: u8 = 3;
    const WRITTEN_IF_SET: u8 = 2 << 2;
    const DEFINED: u8 = 1 << 5;
    let allocated = if matches!(storage, Storage::Chunked { .. }) { ALLOCATED_BY_CHUNKS } else { ALLOCATED_LATE };
    let flags = allocated | WRITTEN_IF_SET;
    let Some(fill) = fill else { return vec![VERSION, flags] };
    let mut body = vec![VERSION, flags | DEFINED];
    body.extend((fill.len() as u32).to_le_bytes());
    body.extend(fill);
    body
}

fn layout(storage: &Storage) -> Vec<u8> {
    const VERSION: u8 = 3;
    const CONTIGUOUS: u8 = 1;
    const CHUNKED: u8 = 2;
    match storage {
        &Storage::Contiguous { address, bytes } => [vec![VERSION, CONTIGUOUS], words([address, bytes])].concat(),
        Storage::Chunked { index, chunk } => {
            let mut body = vec![VERSION, CHUNKED, chunk.len() as u8];
            body.extend(index.to_le_bytes());
            body.extend(chunk.iter().flat_map(|&len| (len as u32).to_le_bytes()));
            body
        }
    }
}

fn attribute(name: &str, datatype: &[u8], space: &[u8], values: &[u8]) -> Vec<u8> {
    const VERSION: u8 = 3;
    let name = [name.as_bytes(), b"\0"].concat();
    let mut body = vec![VERSION, NO_FLAGS];
    for part in [&name, datatype, space] {
        body.extend((part.len() as u16).to_le_bytes());
    }
    body.push(UTF_8);
    body.extend([&name, datatype, space, values].concat());
    body
}

fn attribute_info(attributes: u16) -> Vec<u8> {
    const VERSION: u8 = 0;
    let mut body = vec![VERSION, ORDER_IS_KEPT];
    body.extend(attributes.to_le_bytes());
    body.extend(words(NO_DENSE_STORAGE));
    body
}

/// An object header of version 2 (IV.A.1.b). It notes the order in which links and attributes were made, as NetCDF
/// wants.
#[derive(Default)]
pub struct Header {
    messages: Vec<u8>,
    attributes: u16,
}

impl Header {
    fn add(&mut self, message: Message, body: &[u8]) {
        let order = if matches!(message, Message::Attribute) { self.attributes } else { 0 };
        self.messages.push(message as u8);
        self.messages.extend((body.len() as u16).to_le_bytes());
        self.messages.push(NO_FLAGS);
        self.messages.extend(order.to_le_bytes());
        self.messages.extend(body);
    }

    pub fn of_group(links: &[(String, u64)]) -> Self {
        let mut header = Self::default();
        header.add(Message::LinkInfo, &link_info(links.len()));
        header.add(Message::GroupInfo, &group_info());
        for (order, (name, address)) in (0..).zip(links) {
            header.add(Message::Link, &hard_link(name, *address, order));
        }
        header
    }

    pub fn of_dataset(space: &[u8], datatype: &[u8], fill: Option<&[u8]>, storage: &Storage) -> Self {
        let mut header = Self::default();
        header.add(Message::Dataspace, space);
        header.add(Message::Datatype, datatype);
        header.add(Message::FillValue, &fill_value(fill, storage));
        header.add(Message::Layout, &layout(storage));
        header
    }

    /// `len` is that of a list, or none for a scalar.
    pub fn attribute(&mut self, name: &str, datatype: &[u8], len: Option<usize>, values: &[u8]) {
        let space = if values.is_empty() { null_dataspace() } else { dataspace(len.as_slice(), &[]) };
        self.add(Message::Attribute, &attribute(name, datatype, &space, values));
        self.attributes = self.attributes.saturating_add(1);
    }

    /// All of it but the checksum.
    pub fn into_bytes(mut self) -> Vec<u8> {
        const VERSION: u8 = 2;
        const LENGTH_HAS_4_BYTES: u8 = 2;
        const ATTRIBUTE_ORDER_IS_KEPT: u8 = ORDER_IS_KEPT << 2;
        self.add(Message::AttributeInfo, &attribute_info(self.attributes));
        let mut bytes = b"OHDR".to_vec();
        bytes.extend([VERSION, LENGTH_HAS_4_BYTES | ATTRIBUTE_ORDER_IS_KEPT]);
        bytes.extend((self.messages.len() as u32).to_le_bytes());
        bytes.extend(self.messages);
        bytes
    }
}
