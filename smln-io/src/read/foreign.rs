//! Formats that are not read, so that a refusal can name them and ffmpeg never sees them.

use std::io;

use crate::error::bad;

const BY_ITS_LIBRARY: &str =
    "load it with its own library, and pass the array to smln's Python package or save it as .npy";
const TO_TIFF: &str = "export it as a TIFF stack, with Fiji or Bio-Formats";
const UNPACK: &str = "unpack it first, or pipe the unpacked bytes to standard input";

/// A signature's offset and bytes, the format's name, and the way out.
const SIGNATURES: [(usize, &[u8], &str, &str); 28] = [
    (0, b"GRIB", "GRIB", "convert it to NetCDF with `cdo -f nc4 copy` or `grib_to_netcdf`"),
    (0, b"BUFR", "BUFR", BY_ITS_LIBRARY),
    (0, b"SIMPLE  =", "FITS", "load it with astropy, and pass the array to smln's Python package or save it as .npy"),
    (128, b"DICM", "DICOM", "convert the series to NIfTI with dcm2niix"),
    (0, b"\x0e\x03\x13\x01", "HDF4", "convert it to HDF5 with h4toh5"),
    (208, b"MAP ", "MRC", BY_ITS_LIBRARY),
    (0, b"NRRD000", "NRRD", BY_ITS_LIBRARY),
    (0, b"ObjectType =", "MetaImage", BY_ITS_LIBRARY),
    (0, b"ENVI\n", "an ENVI header", "give its data file with --shape and --dtype"),
    (0, b"ENVI\r", "an ENVI header", "give its data file with --shape and --dtype"),
    (
        0,
        b"\x5c\x01\0\0",
        "an Analyze header",
        "convert it to NIfTI, or give its .img file with --shape, --dtype and --layout f",
    ),
    (0, b"# vtk DataFile", "VTK", BY_ITS_LIBRARY),
    (0, b"<VTKFile", "VTK", BY_ITS_LIBRARY),
    (0, b"ADIOS-BP", "ADIOS", BY_ITS_LIBRARY),
    (0, b"#ASDF", "ASDF", BY_ITS_LIBRARY),
    (0, b"ZISRAWFILE", "CZI", TO_TIFF),
    (0, b"\xda\xce\xbe\x0a", "ND2", TO_TIFF),
    (0, b"\x76\x2f\x31\x01", "OpenEXR", TO_TIFF),
    (0, b"#?RADIANCE", "Radiance HDR", TO_TIFF),
    (0, b"PF\n", "PFM", TO_TIFF),
    (0, b"Pf\n", "PFM", TO_TIFF),
    (0, b"PAR1", "Parquet", BY_ITS_LIBRARY),
    (0, b"ARROW1", "Arrow", BY_ITS_LIBRARY),
    (0, b"\x80\x04\x95", "a Python pickle", "load it in Python, and pass the array to smln's package"),
    (0, b"\x28\xb5\x2f\xfd", "compressed with Zstandard", UNPACK),
    (0, b"\xfd7zXZ\0", "compressed with xz", UNPACK),
    (4, b"1AY&SY", "compressed with bzip2", UNPACK),
    (257, b"ustar", "a tar archive", "unpack it first"),
];

/// An error if a file starts as one of them does.
pub fn refuse(head: &[u8]) -> io::Result<()> {
    // A GRIB message may follow the heading of a bulletin.
    let grib = head.windows(8).take(256).position(|start| matches!(start, [b'G', b'R', b'I', b'B', _, _, _, 1 | 2]));
    let head = &head[grib.unwrap_or(0)..];
    let found = SIGNATURES.iter().find(|(at, magic, ..)| head.get(*at..).is_some_and(|rest| rest.starts_with(magic)));
    found.map_or(Ok(()), |(_, _, name, advice)| Err(bad(format!("it is {name}, which smln does not read; {advice}"))))
}
