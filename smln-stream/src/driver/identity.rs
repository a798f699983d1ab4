//! What a checkpoint must have been made with, spelled out so that no compiler or later field changes it.

use std::fmt::Display;

use smln_core::Shape;

use super::settings::{Placement, Settings};
use crate::input::dtype::{Encoding, Packing};
use crate::input::precision::Precision;
use crate::input::source::Info;

/// A list of named values. Those that are not set leave no trace, so a new setting changes no old identity.
#[derive(Default)]
pub struct Identity(String);

impl Identity {
    /// Each value goes with its length, so that no two lists read alike.
    pub fn add<V: Display>(&mut self, name: &str, values: impl IntoIterator<Item = V>) {
        for value in values {
            self.add_text(name, &value.to_string());
        }
    }

    fn add_text(&mut self, name: &str, text: &str) {
        self.0 += &format!("{name}={}:{text};", text.len());
    }

    /// Floats go by their bits.
    pub fn add_floats(&mut self, name: &str, values: impl IntoIterator<Item = f64>) {
        self.add(name, values.into_iter().map(f64::to_bits));
    }

    /// The whole list.
    pub fn text(&self) -> &str {
        &self.0
    }

    fn add_shape(&mut self, name: &str, shape: &Shape) {
        self.add(name, shape.lens());
        self.add("growing", shape.growing_axis());
        self.add("layout", [shape.layout()]);
    }

    fn add_encoding(&mut self, Encoding { dtype, big_endian, packing }: &Encoding) {
        self.add("dtype", [dtype]);
        self.add("big endian", big_endian.then_some(true));
        if let Some(Packing { scale, offset, precision, missing, valid }) = packing {
            self.add_floats("packing", [*scale, *offset, valid.0, valid.1]);
            self.add("unpacked", [precision]);
            self.add_floats("fill", missing.iter().copied());
        }
    }

    pub(crate) fn of_run(settings: &Settings, placement: &Placement, working: Precision, info: &Info) -> Self {
        let Settings { options, tolerance, passes, precision: _, memory, normalize, missing, first_core } = settings;
        let mut identity = Self::default();
        for (name, value) in options.in_words() {
            identity.add(name, value);
        }
        identity.add_floats("tolerance", *tolerance);
        identity.add("passes", passes);
        identity.add("precision", [working]);
        identity.add("memory", memory);
        identity.add("normalize", normalize);
        identity.add("missing", [missing]);
        identity.add("first core", first_core);
        if let Some((shape, at)) = &placement.within {
            identity.add_shape("within", shape);
            identity.add("at", at);
        }
        identity.add_floats("weight", [placement.weight]);
        identity.add_shape("shape", &info.shape);
        identity.add_encoding(&info.encoding);
        identity
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::input::dtype::Dtype;

    #[test]
    fn it_is_the_same_in_every_build() {
        let settings = Settings::new([3]).passes(2);
        let info = Info::new([5, 7], Dtype::Int16);
        let identity = Identity::of_run(&settings, &Placement::default(), Precision::F32, &info);
        let expected = "ranks=1:3;least oversample=1:8;skip=0:;method=4:smln;paper=5:false;seed=1:0;passes=1:2;\
            precision=3:f32;missing=4:mask;\
            weight=19:4607182418800017408;shape=1:5;shape=1:7;layout=1:c;dtype=5:int16;";
        assert_eq!(identity.text(), expected);
    }
}
