//! Every input parser of ours, chosen by content as for a real file: `.npy`, `.npz`, MATLAB 4 and 5,
//! text and `.y4m`; and the syntax of slices, sizes and types. Run it with an empty `PATH`, so that
//! what no parser takes does not go on to ffmpeg.

#![no_main]

use smln_core::internal::Grid;
use smln_io::internal::parse_encoding;
use smln_io::{ReadOptions, Selection, open};
use smln_stream::{Filled, Input};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(text) = str::from_utf8(bytes) {
        let _ = (text.parse::<Selection>(), parse_encoding(text), smln_stream::internal::parse_bytes(text));
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    match open(&[file.path()], &ReadOptions::default()) {
        Ok(Input::Dense(mut source)) => {
            let mut lens = source.info().stored_lens();
            lens[0] = lens[0].max(3);
            let lens = if source.info().shape.growing_axis().is_some() { lens } else { source.info().stored_lens() };
            for region in lens.slabs(1 << 12).take(4) {
                let mut values = vec![0; region.entries() * source.info().encoding.dtype.size()];
                if !matches!(source.read(&region, &mut values), Ok(Filled::All)) {
                    break;
                }
            }
        }
        Ok(Input::Sparse(mut source)) => {
            let lens = source.info().shape.lens().to_vec();
            let _ = source.read(&mut |indices, values| {
                assert_eq!(indices.len(), values.len() * lens.len());
                assert!(indices.iter().zip(lens.iter().cycle()).all(|(index, len)| index < len));
                Ok(())
            });
        }
        _ => {}
    }
});
