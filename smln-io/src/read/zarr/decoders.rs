//! Blosc and Zstandard for zarrs, whose own versions need a C++ compiler.

use std::borrow::Cow;
use std::io;
use std::sync::{Arc, Once};

use zarrs::array::codec::api::{
    BytesToBytesCodecTraits, Codec, CodecError, CodecMetadataOptions, CodecOptions, CodecRuntimePluginV2,
    CodecRuntimePluginV3, CodecTraits, PartialDecoderCapability, PartialEncoderCapability, RecommendedConcurrency,
    register_codec_v2, register_codec_v3,
};
use zarrs::array::{ArrayBytesRaw, BytesRepresentation};
use zarrs::metadata::Configuration;
use zarrs::plugin::{ExtensionName, ZarrVersion};

use crate::read::common::codecs::{LARGEST_CHUNK, blosc, zstd};

type Decode = fn(&[u8], usize) -> io::Result<Vec<u8>>;

#[derive(Debug, Clone, Copy)]
struct Decoder(&'static str, Decode);

impl ExtensionName for Decoder {
    fn name(&self, _: ZarrVersion) -> Option<Cow<'static, str>> {
        Some(self.0.into())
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

    fn encoded_representation(&self, _: &BytesRepresentation) -> BytesRepresentation {
        BytesRepresentation::UnboundedSize
    }

    fn encode<'a>(&self, _: ArrayBytesRaw<'a>, _: &CodecOptions) -> Result<ArrayBytesRaw<'a>, CodecError> {
        Err(CodecError::Other(format!(
            "smln registers {} for reading only; enable zarrs's feature of that name to write",
            self.0
        )))
    }

    fn decode<'a>(
        &self,
        encoded: ArrayBytesRaw<'a>,
        decoded: &BytesRepresentation,
        _: &CodecOptions,
    ) -> Result<ArrayBytesRaw<'a>, CodecError> {
        Ok(self.1(&encoded, decoded.size().map_or(LARGEST_CHUNK, |size| LARGEST_CHUNK.min(size as usize)))?.into())
    }
}

/// Registers each decoder, unless another crate in the program has enabled zarrs's own.
pub fn register() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        for decoder in [Decoder("blosc", blosc), Decoder("zstd", zstd)] {
            let existing = Codec::from_metadata(&zarrs::metadata::v3::MetadataV3::new(decoder.0));
            if matches!(existing, Err(zarrs::plugin::PluginCreateError::Unsupported(_))) {
                let matches = move |name: &str| name.trim_start_matches("numcodecs.") == decoder.0;
                register_codec_v2(CodecRuntimePluginV2::new(matches, move |_| {
                    Ok(Codec::BytesToBytes(Arc::new(decoder)))
                }));
                register_codec_v3(CodecRuntimePluginV3::new(matches, move |_| {
                    Ok(Codec::BytesToBytes(Arc::new(decoder)))
                }));
            }
        }
    });
}
