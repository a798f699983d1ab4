//! The decoder of `smln-codec`. The input is a frame's body, which gets a true checksum so that it is read.

#![no_main]

use smln_codec::internal::{Frame, TuckerHeader, decode_tucker};

/// A few bytes may rightly stand for a large array, which would only slow the search.
const MOST_ENTRIES: usize = 1 << 16;

fn sealed(body: &[u8]) -> Vec<u8> {
    let mut frame = b"smln\x01".to_vec();
    frame.extend([0, 7, 14].map(|shift| (body.len() >> shift) as u8 | 0x80));
    frame.push(0);
    frame.extend(body);
    frame.extend(crc32fast::hash(&frame).to_le_bytes());
    frame
}

libfuzzer_sys::fuzz_target!(|body: &[u8]| {
    for bytes in [body, &sealed(body)] {
        let entries =
            |frame: Frame<'_>| frame.shape().iter().fold(1_usize, |entries, &len| entries.saturating_mul(len));
        if Frame::split(bytes).is_ok_and(|(frame, _)| entries(frame) <= MOST_ENTRIES) {
            let _ = smln_codec::decode(bytes);
        }
        if TuckerHeader::of(bytes).is_ok_and(|outline| outline.decoding_bytes(1) <= 8 * MOST_ENTRIES as u64) {
            let _ = (decode_tucker::<f32>(bytes), decode_tucker::<f64>(bytes));
        }
    }
});
