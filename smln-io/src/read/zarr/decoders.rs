//! Hands [`Step`]s to zarrs as one codec of our own, by rewriting an array's list of codecs.

use std::borrow::Cow;
use std::sync::{Arc, Once};

use serde_json::{Value, json};
use smln_stream::Encoding;
use zarrs::array::codec::api::{
    BytesToBytesCodecTraits, Codec, CodecError, CodecMetadataOptions, CodecOptions, CodecRuntimePluginV2,
    CodecRuntimePluginV3, CodecTraits, PartialDecoderCapability, PartialEncoderCapability, RecommendedConcurrency,
    register_codec_v2, register_codec_v3,
};
use zarrs::array::{ArrayBytesRaw, BytesRepresentation};
use zarrs::metadata::Configuration;
use zarrs::plugin::{ExtensionName, PluginCreateError, ZarrVersion};

use super::steps::Step;
use crate::read::common::chunk_size::LARGEST_CHUNK;

/// No store has a codec of this name, so registering it changes nothing for other users of zarrs.
const NAME: &str = "smln.reading-step";

#[derive(Debug)]
struct Decoder(Step);

impl ExtensionName for Decoder {
    fn name(&self, _: ZarrVersion) -> Option<Cow<'static, str>> {
        Some(NAME.into())
    }
}

impl CodecTraits for Decoder {
    fn as_any(&self) -> &dyn std::any::Any {
        self
    }

    fn configuration(&self, _: ZarrVersion, _: &CodecMetadataOptions) -> Option<Configuration> {
        Some(Configuration::default())
    }

    fn partial_decoder_capability(&self) -> PartialDecoderCapability {
        PartialDecoderCapability { partial_read: false, partial_decode: false }
    }

    fn partial_encoder_capability(&self) -> PartialEncoderCapability {
        PartialEncoderCapability { partial_encode: false }
    }
}

impl BytesToBytesCodecTraits for Decoder {
    fn into_dyn(self: Arc<Self>) -> Arc<dyn BytesToBytesCodecTraits> {
        self
    }

    fn recommended_concurrency(&self, _: &BytesRepresentation) -> Result<RecommendedConcurrency, CodecError> {
        Ok(RecommendedConcurrency::new_maximum(1))
    }

    fn encoded_representation(&self, decoded: &BytesRepresentation) -> BytesRepresentation {
        let stored = decoded.size().and_then(|size| self.0.stored_len(size));
        stored.map_or(BytesRepresentation::UnboundedSize, BytesRepresentation::BoundedSize)
    }

    fn encode<'a>(&self, _: ArrayBytesRaw<'a>, _: &CodecOptions) -> Result<ArrayBytesRaw<'a>, CodecError> {
        Err(CodecError::Other(format!("{NAME} only decodes")))
    }

    fn decode<'a>(
        &self,
        encoded: ArrayBytesRaw<'a>,
        decoded: &BytesRepresentation,
        _: &CodecOptions,
    ) -> Result<ArrayBytesRaw<'a>, CodecError> {
        let limit = decoded.size().map_or(LARGEST_CHUNK, |size| LARGEST_CHUNK.min(size as usize));
        Ok(self.0.decode(&encoded, limit)?.into())
    }
}

fn create(configuration: Option<&Configuration>) -> Result<Codec, PluginCreateError> {
    let step = configuration.and_then(|own| Step::new(own.get("codec")?.as_str()?, own.get("settings")?));
    let step = step.ok_or_else(|| PluginCreateError::Other(format!("{NAME} is no codec of a store")))?;
    Ok(Codec::BytesToBytes(Arc::new(Decoder(step))))
}

/// Whether a codec only rounds values as they are written, and so leaves nothing to undo.
fn only_rounds(name: &str) -> bool {
    name.trim_start_matches("numcodecs.") == "bitround"
}

fn rewrite_version_2(array: &mut Value, encoding: &Encoding) {
    let own = |name: &str, settings: &Value| json!({"id": NAME, "codec": name, "settings": settings});
    let rewritten = |codec: &Value| {
        let name = codec["id"].as_str().unwrap_or_default();
        (!only_rounds(name)).then(|| Step::new(name, codec).map_or_else(|| codec.clone(), |_| own(name, codec)))
    };
    let mut filters = Vec::new();
    let size = encoding.dtype.size();
    if array["order"] == "F" {
        filters.push(own("fortran", &json!({"shape": array["chunks"], "size": size})));
        array["order"] = "C".into();
    }
    if size > 1 && encoding.big_endian {
        filters.push(own("swap", &json!({"size": size})));
        array["dtype"] = format!("<{}", encoding.dtype.code()).into();
    }
    filters.extend(array["filters"].as_array().into_iter().flatten().filter_map(rewritten));
    array["filters"] = if filters.is_empty() { Value::Null } else { filters.into() };
    array["compressor"] = rewritten(&array["compressor"]).unwrap_or_default();
}

/// The codecs of version 3, for chunks of this shape and values of `size` bytes. Our steps work on
/// bytes, so those that stand for a codec of arrays move behind the one that makes bytes of them.
fn rewrite_version_3(codecs: &mut Value, chunk: &Value, mut size: usize) {
    let own =
        |name: &str, settings: &Value| json!({"name": NAME, "configuration": {"codec": name, "settings": settings}});
    let Some(list) = codecs.as_array_mut() else { return };
    let name_of = |codec: &Value| codec["name"].as_str().or(codec.as_str()).unwrap_or_default().to_owned();
    list.retain(|codec| !only_rounds(&name_of(codec)));
    let reversed: Value = (0..chunk.as_array().map_or(0, Vec::len)).rev().collect();
    let mut moved = Vec::new();
    let mut kept = Vec::new();
    for (at, codec) in list.iter().enumerate() {
        let name = name_of(codec);
        let settings = &codec["configuration"];
        let step = Step::new(&name, settings);
        let precedes_bytes = list[at + 1..].iter().any(|later| name_of(later) == "bytes");
        match (name.as_str(), step) {
            ("transpose", _) if at == 0 && precedes_bytes && settings["order"] == reversed => {
                moved.push(own("fortran", &json!({"shape": chunk, "size": size})));
            }
            (_, Some(step)) if precedes_bytes => {
                size = step.cast().map_or(size, |cast| cast.stored.dtype.size());
                moved.push(own(&name, settings));
            }
            (_, Some(_)) => kept.push(own(&name, settings)),
            ("bytes", _) => {
                kept.push(json!({"name": "bytes", "configuration": {"endian": "little"}}));
                kept.append(&mut moved);
                kept.extend((settings["endian"] == "big").then(|| own("swap", &json!({"size": size}))));
            }
            ("sharding_indexed", _) if settings["codecs"].is_array() => {
                let mut shard = codec.clone();
                rewrite_version_3(&mut shard["configuration"]["codecs"], &settings["chunk_shape"], size);
                kept.push(shard);
            }
            // zarr-python leaves out a level that is the default, and zarrs wants one though decoding needs none.
            ("numcodecs.zlib" | "numcodecs.gzip", _) => {
                let name = if name == "numcodecs.gzip" { "gzip" } else { "numcodecs.zlib" };
                kept.push(json!({"name": name, "configuration": {"level": 1}}));
            }
            // A step cannot move past a codec that zarrs applies, so zarrs gets the whole list.
            _ if !moved.is_empty() => return,
            _ => kept.push(codec.clone()),
        }
    }
    *list = kept;
}

/// Puts our own codec in the place of each one that a [`Step`] undoes.
pub fn substitute(array: &mut Value, encoding: &Encoding) {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        let matches = |name: &str| name == NAME;
        register_codec_v2(CodecRuntimePluginV2::new(matches, |codec| create(Some(codec.configuration()))));
        register_codec_v3(CodecRuntimePluginV3::new(matches, |codec| create(codec.configuration())));
    });
    if array["zarr_format"] == 2 {
        rewrite_version_2(array, encoding);
    } else {
        let chunk = array["chunk_grid"]["configuration"]["chunk_shape"].clone();
        rewrite_version_3(&mut array["codecs"], &chunk, encoding.dtype.size());
    }
}
