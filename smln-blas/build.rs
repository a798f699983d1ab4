//! Links LAPACKE where OpenBLAS lacks it.

fn main() {
    // Linux distributions build OpenBLAS without LAPACKE's symbols and ship them as a library apart.
    if std::env::var("CARGO_CFG_TARGET_OS").is_ok_and(|os| os == "linux") {
        println!("cargo::rustc-link-lib=lapacke");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
