//! The `smln` codec, for programs that use zarrs.

use std::borrow::Cow;
use std::num::NonZeroU64;
use std::sync::{Arc, Once, OnceLock};

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use smln_codec::Target;
use smln_core::TensorOps;
use zarrs::array::codec::api::{
    ArrayCodecTraits, ArrayToBytesCodecTraits, Codec, CodecError, CodecMetadataOptions, CodecOptions,
    CodecRuntimePluginV3, CodecTraits, PartialDecoderCapability, PartialEncoderCapability, RecommendedConcurrency,
    register_codec_v3,
};
use zarrs::array::{ArrayBytes, ArrayBytesRaw, BytesRepresentation, DataType, FillValue};
use zarrs::metadata::Configuration;
use zarrs::plugin::{ExtensionName, PluginCreateError, ZarrVersion};

use super::description::NAME;
use super::whole_chunks::ChunkCodec;

static BACKEND: OnceLock<Box<dyn TensorOps<f64>>> = OnceLock::new();

#[derive(Debug, Serialize, Deserialize)]
struct Smln {
    #[serde(flatten)]
    target: Target,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    fill_value: Option<f64>,
}

fn other(error: impl ToString) -> CodecError {
    CodecError::Other(error.to_string())
}

impl Smln {
    fn chunks(&self, shape: &[NonZeroU64], data_type: &DataType, fill: &FillValue) -> Result<ChunkCodec, CodecError> {
        let dtype = data_type.name(ZarrVersion::V3).and_then(|name| name.parse().ok()).filter(|_| !shape.is_empty());
        Ok(ChunkCodec {
            dtype: dtype.ok_or_else(|| other("the smln codec takes real numbers on at least one axis"))?,
            shape: shape.iter().map(|len| len.get() as usize).collect(),
            fill: fill.as_ne_bytes().to_vec(),
            missing: self.fill_value,
            target: self.target,
        })
    }
}

impl ExtensionName for Smln {
    fn name(&self, _: ZarrVersion) -> Option<Cow<'static, str>> {
        Some(NAME.into())
    }
}

impl CodecTraits for Smln {
    fn as_any(&self) -> &dyn std::any::Any {
        self
    }

    fn configuration(&self, _: ZarrVersion, _: &CodecMetadataOptions) -> Option<Configuration> {
        json!(self).as_object().cloned().map(Configuration::from)
    }

    fn partial_decoder_capability(&self) -> PartialDecoderCapability {
        // The default partial decoder serves. The cache that zarrs would put after it has the wrong shape if transposed.
        PartialDecoderCapability { partial_read: false, partial_decode: true }
    }

    fn partial_encoder_capability(&self) -> PartialEncoderCapability {
        PartialEncoderCapability { partial_encode: false }
    }
}

impl ArrayCodecTraits for Smln {
    fn recommended_concurrency(&self, _: &[NonZeroU64], _: &DataType) -> Result<RecommendedConcurrency, CodecError> {
        Ok(RecommendedConcurrency::new_maximum(1))
    }
}

impl ArrayToBytesCodecTraits for Smln {
    fn into_dyn(self: Arc<Self>) -> Arc<dyn ArrayToBytesCodecTraits> {
        self
    }

    fn encoded_representation(
        &self,
        _: &[NonZeroU64],
        _: &DataType,
        _: &FillValue,
    ) -> Result<BytesRepresentation, CodecError> {
        Ok(BytesRepresentation::UnboundedSize)
    }

    fn encode<'a>(
        &self,
        bytes: ArrayBytes<'a>,
        shape: &[NonZeroU64],
        data_type: &DataType,
        fill_value: &FillValue,
        _: &CodecOptions,
    ) -> Result<ArrayBytesRaw<'a>, CodecError> {
        let backend = BACKEND.get().ok_or_else(|| other("call smln_io::register_zarr_codec before writing"))?;
        let chunks = self.chunks(shape, data_type, fill_value)?;
        Ok(chunks.encode(&**backend, &bytes.into_fixed()?).map_err(other)?.into())
    }

    fn decode<'a>(
        &self,
        bytes: ArrayBytesRaw<'a>,
        shape: &[NonZeroU64],
        data_type: &DataType,
        fill_value: &FillValue,
        _: &CodecOptions,
    ) -> Result<ArrayBytes<'a>, CodecError> {
        Ok(self.chunks(shape, data_type, fill_value)?.decode(&bytes).map_err(other)?.into())
    }
}

fn create(configuration: Option<&Configuration>) -> Result<Codec, PluginCreateError> {
    let fields: Value = configuration.map(|fields| json!(fields)).unwrap_or_default();
    let codec = Smln::deserialize(&fields).ok().filter(|codec| codec.target.check().is_ok());
    let refusal = || {
        PluginCreateError::Other(format!(
            "the smln codec takes one of tol, rmse, max_error and max_relative_error, or the last two, not {fields}"
        ))
    };
    Ok(Codec::ArrayToBytes(Arc::new(codec.ok_or_else(refusal)?)))
}

/// Lets zarrs read the codec.
pub fn register() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        register_codec_v3(CodecRuntimePluginV3::new(|name| name == NAME, |codec| create(codec.configuration())));
    });
}

/// Lets the `zarrs` crate read and write arrays whose array-to-bytes codec is `smln`, such as packed stores.
///
/// The backend serves for writing. Only the first one that is given is used. When zarrs writes a part of a chunk, it
/// codes the chunk's decoded values again, and their error grows. So write whole chunks.
pub fn register_zarr_codec(backend: impl TensorOps<f64> + 'static) {
    BACKEND.get_or_init(|| Box::new(backend));
    register();
}
