//! The `smln` codec, as a program that uses zarrs meets it.

#![cfg(feature = "zarr")]

use std::path::Path;
use std::sync::Arc;

use serde_json::json;
use smln_core::Tensor;
use smln_faer::Faer;
use smln_io::{PackOptions, ReadOptions, Target, open, pack, register_zarr_codec};
use smln_stream::{Input, Region};
use zarrs::array::{Array, ArrayMetadata};
use zarrs::filesystem::FilesystemStore;

fn waves() -> Tensor<f32> {
    Tensor::from_fn(&[23, 37, 41], |i| ((i[0] * i[1] + 7 * i[2]) as f32 / 90.0).sin())
}

fn read_by_smln(path: &Path, shape: &[usize]) -> Vec<f32> {
    let Input::Dense(mut source) = open(&[path], &ReadOptions::default()).unwrap() else { panic!("a store is dense") };
    let mut values = Tensor::zeros(shape).into_data();
    source.read(&Region::new(vec![0; shape.len()], shape.to_vec()), bytemuck::cast_slice_mut(&mut values)).unwrap();
    values
}

#[test]
fn zarrs_reads_a_store_that_was_appended_to() {
    register_zarr_codec(Faer);
    let folder = tempfile::tempdir().unwrap();
    let data = waves();
    let path = folder.path().join("waves.zarr");
    let mut options = PackOptions::new(Target::MaxError(0.01));
    options.append = true;
    options.chunks = vec![16, 20];
    for _ in 0..2 {
        pack(&path, &mut data.view().into(), &Faer, &options, &()).unwrap();
    }
    let array = Array::open(Arc::new(FilesystemStore::new(&path).unwrap()), "/").unwrap();
    let values: Vec<f32> = array.retrieve_array_subset(&array.subset_all()).unwrap();
    assert_eq!(values, read_by_smln(&path, &[46, 37, 41]));
    assert!(values.iter().zip(data.data().iter().cycle()).all(|(back, value)| (back - value).abs() <= 0.01));
}

#[test]
fn zarrs_writes_a_store_whose_padding_does_not_count() {
    register_zarr_codec(Faer);
    let folder = tempfile::tempdir().unwrap();
    let data = waves();
    let metadata = json!({
        "zarr_format": 3,
        "node_type": "array",
        "shape": data.shape(),
        "data_type": "float32",
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": [16, 30, 30]}},
        "chunk_key_encoding": {"name": "default"},
        "fill_value": 1e9,
        "codecs": [{"name": "smln", "configuration": {"tol": 0.01}}],
    });
    let metadata = ArrayMetadata::try_from(metadata.to_string().as_str()).unwrap();
    let array =
        Array::new_with_metadata(Arc::new(FilesystemStore::new(folder.path()).unwrap()), "/", metadata).unwrap();
    array.store_metadata().unwrap();
    array.store_array_subset(&array.subset_all(), data.data()).unwrap();
    let errors =
        read_by_smln(folder.path(), data.shape()).iter().zip(data.data()).map(|(back, value)| back - value).collect();
    let error = Tensor::new(data.shape(), errors).unwrap().norm() / data.norm();
    assert!((0.009..=0.01).contains(&error), "{error}");
}

#[test]
fn a_damaged_chunk_and_a_newer_one_are_told_apart() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.zarr");
    let options = PackOptions::new(Target::MaxRelativeError { relative: 0.01, absolute: 1e-3 });
    pack(&path, &mut waves().view().into(), &Faer, &options, &()).unwrap();
    let chunk = path.join("c/0/0/0");
    let fault = |bytes: &[u8]| {
        std::fs::write(&chunk, bytes).unwrap();
        let Input::Dense(mut source) = open(&[&path], &ReadOptions::default()).unwrap() else { panic!("it is dense") };
        let Err(smln_stream::Error::Source(cause)) = source.read(&Region::new(vec![0; 3], vec![1; 3]), &mut [0; 4])
        else {
            panic!("it is refused")
        };
        let smln_io::Error::Coded { cause, .. } = *cause.downcast().unwrap() else { panic!("it keeps its kind") };
        cause
    };
    let mut bytes = std::fs::read(&chunk).unwrap();
    bytes[4] = 9;
    assert!(matches!(fault(&bytes), smln_codec::Error::Damaged(_)));
    let end = bytes.len() - 4;
    let mut checksum = flate2::Crc::new();
    checksum.update(&bytes[..end]);
    bytes[end..].copy_from_slice(&checksum.sum().to_le_bytes());
    assert_eq!(fault(&bytes), smln_codec::Error::Version { found: 9 });
}
