//! The header is what cbindgen makes of the sources, and the Fortran module has all that it declares.

use std::fs;
use std::path::Path;

const FOLDER: &str = env!("CARGO_MANIFEST_DIR");

fn generated() -> String {
    let config = cbindgen::Config::from_file(Path::new(FOLDER).join("cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new().with_config(config).with_src(Path::new(FOLDER).join("src/lib.rs"));
    let mut header = Vec::new();
    builder.generate().unwrap().write(&mut header);
    String::from_utf8(header).unwrap()
}

#[test]
fn the_header_is_up_to_date() {
    let path = Path::new(FOLDER).join("include/smln.h");
    let header = generated();
    if std::env::var_os("SMLN_WRITE_HEADER").is_some() {
        fs::write(&path, &header).unwrap();
    }
    assert!(fs::read_to_string(path).unwrap() == header, "run this test with SMLN_WRITE_HEADER=1");
}

#[test]
fn the_version_macros_are_the_crates_version() {
    let parts = ["MAJOR", "MINOR", "PATCH"].into_iter().zip(env!("CARGO_PKG_VERSION").split('.'));
    let header = generated();
    for (part, number) in parts {
        assert!(header.contains(&format!("#define SMLN_VERSION_{part} {number}\n")), "{part}");
    }
}

#[test]
fn the_fortran_module_has_every_function_and_constant() {
    let header = generated();
    let module = fs::read_to_string(Path::new(FOLDER).join("include/smln.f90")).unwrap();
    let functions =
        header.lines().filter_map(|line| Some(format!("function {}(", line.strip_prefix("int ")?.split_once('(')?.0)));
    let constants = header.lines().filter_map(|line| line.strip_prefix("#define ")?.split_once(' '));
    let declared: Vec<String> = functions.chain(constants.map(|(name, value)| format!("{name} = {value}"))).collect();
    let absent: Vec<_> = declared.iter().filter(|declared| !module.contains(*declared)).collect();
    assert!(declared.len() > 30 && absent.is_empty(), "{absent:?}");
}
