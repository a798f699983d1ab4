//! What the coder promises, on seeded arrays of every type and many shapes.

use rand::rngs::ChaCha8Rng;
use rand::{RngExt, SeedableRng};
use smln_codec::{Array, Dtype, Error, Header, Target, decode, decode_into, encode};
use smln_core::internal::Grid;
use smln_faer::Faer;

/// A type with its conversions, and the largest size of a test's values.
struct Type {
    dtype: Dtype,
    store: fn(f64) -> Vec<u8>,
    load: fn(&[u8]) -> f64,
    size: f64,
}

macro_rules! types {
    ($($dtype:ident $number:ty, $size:expr;)*) => {
        [$(Type {
            dtype: Dtype::$dtype,
            store: |value| (value as $number).to_le_bytes().to_vec(),
            load: |bytes| <$number>::from_le_bytes(bytes.try_into().unwrap()) as f64,
            size: $size,
        }),*]
    };
}

const TYPES: [Type; 12] = types! {
    Float32 f32, 300.0; Float64 f64, 1.0; Float32 f32, 1e-30; Float64 f64, 1e140;
    Uint8 u8, 300.0; Int8 i8, 100.0; Uint16 u16, 9e3; Int16 i16, 4e4;
    Uint32 u32, 4e9; Int32 i32, 1e6; Uint64 u64, 1e13; Int64 i64, 50.0;
};

impl Type {
    fn array(&self, shape: &[usize], values: &[f64]) -> Array<'static> {
        Array::new(self.dtype, shape, values.iter().flat_map(|&value| (self.store)(value)).collect::<Vec<_>>()).unwrap()
    }

    fn values(&self, array: &Array<'_>) -> Vec<f64> {
        array.bytes().chunks(self.dtype.size()).map(self.load).collect()
    }
}

/// Waves, a front and some noise, of size 1.
fn field(shape: &[usize], noise: f64, rng: &mut ChaCha8Rng) -> Vec<f64> {
    let rates: Vec<f64> = shape.iter().map(|&len| rng.random_range(1.0..9.0) / len as f64).collect();
    let value = |at: usize| {
        let phases = shape.unravel(at).into_iter().zip(&rates).map(|(index, rate)| index as f64 * rate);
        let (sum, squares) = phases.fold((0.0, 0.0), |(sum, squares), phase| (sum + phase, squares + phase * phase));
        0.5 * sum.sin() + 0.3 * (9.0 - squares).tanh() + 0.2 + noise * rng.random_range(-1.0..1.0)
    };
    (0..shape.volume()).map(value).collect()
}

fn rms(values: impl Iterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.collect();
    let unit = values.iter().fold(f64::MIN_POSITIVE, |largest, value| largest.max(value.abs()));
    let sum: f64 = values.iter().map(|value| (value / unit).powi(2)).sum();
    (sum / values.len().max(1) as f64).sqrt() * unit
}

/// Checks every promise, and returns the coded size.
fn check(kind: &Type, array: &Array<'_>, fills: &[f64], target: Target) -> usize {
    let case = format!("{} {:?} {target:?}", kind.dtype, array.shape());
    let encoded = encode(&Faer, &array.clone().with_fill_values(fills).unwrap(), target).unwrap();
    let decoded = decode(&encoded.bytes).unwrap();
    assert_eq!((decoded.dtype(), decoded.shape()), (kind.dtype, array.shape()));
    assert!(encoded.bytes.len() <= array.bytes().len() + 100, "{case}");

    let is_special = |value: &f64| !value.is_finite() || fills.contains(value);
    let pairs = kind.values(array).into_iter().zip(kind.values(&decoded));
    let (special, pairs): (Vec<_>, Vec<_>) = pairs.partition(|(before, after)| is_special(before) || is_special(after));
    assert!(special.iter().all(|(before, after)| before == after || (before.is_nan() && after.is_nan())), "{case}");
    let (least, most) =
        pairs.iter().fold((f64::MAX, f64::MIN), |(least, most), pair| (least.min(pair.0), most.max(pair.0)));
    assert!(pairs.iter().all(|pair| (least..=most).contains(&pair.1)), "{case}");

    let errors = || pairs.iter().map(|(before, after)| (after - before).abs());
    let rmse = rms(errors());
    let max_error = errors().fold(0.0, f64::max);
    let (found, allowed) = match target {
        Target::Relative(share) => (rmse, share * rms(pairs.iter().map(|pair| pair.0))),
        Target::Rmse(error) => (rmse, error),
        Target::MaxError(bound) => (max_error, bound),
        Target::MaxRelativeError { relative, absolute } => {
            let holds = |&(before, after): &(f64, f64)| match absolute {
                0.0 if before.is_sign_negative() != after.is_sign_negative() => false,
                _ => (after - before).abs() <= absolute.max(relative * before.abs()),
            };
            assert_eq!(pairs.iter().find(|pair| !holds(pair)), None, "{case}");
            (0.0, 0.0)
        }
        _ => unreachable!(),
    };
    if target == Target::MaxError(0.0) {
        assert!(decoded.bytes() == array.bytes(), "{case}");
    }
    let are_whole = |side: fn(&(f64, f64)) -> f64| pairs.iter().all(|pair| side(pair).fract() == 0.0);
    assert!(are_whole(|pair| pair.1) || !are_whole(|pair| pair.0) || most.max(-least) > 1e6, "{case}");
    // They may be summed in f32, 64 to a lane.
    let is_near = |told: f64, found: f64| (told - found).abs() <= 4e-6 * found;
    assert!(found <= allowed, "{case}: {found} against {allowed}");
    assert!(is_near(encoded.accuracy.rmse, rmse) && is_near(encoded.accuracy.max_error, max_error), "{case}");
    assert_eq!(encoded.accuracy.count, pairs.len() as u64, "{case}");
    encoded.bytes.len()
}

#[test]
fn every_target_holds_in_every_type_and_shape() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut many = [1; 32];
    many[3..13].fill(2);
    let shapes: [&[usize]; 10] =
        [&[1], &[2], &[3001], &[5, 7], &[67, 41], &[601, 2], &[13, 31, 17], &[7, 19, 23, 3], &[1, 37, 1, 29], &many];
    for (kind, shape) in TYPES.iter().flat_map(|kind| shapes.map(|shape| (kind, shape))) {
        let noise = [0.0, 1e-3, 1.0][rng.random_range(0..3)];
        let values: Vec<f64> = field(shape, noise, &mut rng).iter().map(|value| value * kind.size).collect();
        let mut share = || 10_f64.powf(rng.random_range(-9.0_f64..0.0).max(rng.random_range(-16.0..0.0)));
        for target in
            [Target::Relative(share()), Target::Rmse(share() * kind.size), Target::MaxError(share() * kind.size)]
        {
            check(kind, &kind.array(shape, &values), &[], target);
        }
    }
}

/// Values of about size 1 in one of several styles, each of which some way of coding is for.
fn styled(shape: &[usize], rng: &mut ChaCha8Rng) -> Vec<f64> {
    let noise = [0.0, 1e-3, 0.05, 1.0][rng.random_range(0..4)];
    let mut values = field(shape, noise, rng);
    for _ in 0..rng.random_range(0..3) {
        let style = rng.random_range(0..9);
        for value in &mut values {
            *value = match style {
                0 => (*value - 0.3) * f64::from(*value > 0.3),
                1 => value.clamp(-0.2, 0.6),
                2 => (*value * 20.0).round() / 20.0,
                3 => ((*value * 4.0).floor() * 7.7).sin(),
                4 => (9.0 * (*value - 1.0)).exp().min(9.0),
                5 => *value * f64::from(rng.random_bool(0.02)),
                6 => *value / rng.random_range(1e-4..1.0),
                7 if value.abs() < 0.2 => 0.25,
                _ => -*value,
            };
        }
    }
    values
}

#[test]
fn every_target_holds_on_rough_and_odd_data() {
    let mut rng = ChaCha8Rng::seed_from_u64(8);
    for _ in 0..300 {
        let axes = rng.random_range(1..=6);
        let longest = 2.0 * 10_f64.powf(rng.random_range(1.0..4.4) / f64::from(axes));
        let shape: Vec<usize> = (0..axes).map(|_| rng.random_range(1.0..longest) as usize).collect();
        let kind = &TYPES[rng.random_range(0..12) % rng.random_range(1..=12)];
        let size = match rng.random_range(0..12) {
            0 if kind.dtype.is_float() => 1e-41,
            1 if kind.dtype == Dtype::Float64 => 1e-315,
            2 | 3 => 20.0,
            _ => kind.size,
        };
        let mut values: Vec<f64> = styled(&shape, &mut rng).iter().map(|value| value * size).collect();
        if rng.random_bool(0.2) && size > 1.0 {
            values = values.into_iter().map(f64::round).collect();
        }
        let fills = if rng.random_bool(0.3) && size > 1.0 { &[7.0, 99.0][..] } else { &[] };
        for &special in
            [f64::NAN, f64::INFINITY, f64::NEG_INFINITY].iter().filter(|_| kind.dtype.is_float()).chain(fills)
        {
            let share = [0.0, 0.0, 0.0, 0.0, 0.003, 0.3][rng.random_range(0..6)];
            for run in values.chunks_mut(rng.random_range(1..30)).filter(|_| rng.random_bool(share)) {
                run.fill(special);
            }
        }
        let mut share = || 10_f64.powf(rng.random_range(-5.0_f64..0.0).max(rng.random_range(-16.0..0.0)));
        let targets = [
            Target::Relative(share()),
            Target::MaxError(share() * size),
            Target::MaxError(0.0),
            Target::MaxRelativeError { relative: share(), absolute: 0.0 },
            Target::MaxRelativeError { relative: share(), absolute: share() * share() * size },
        ];
        for target in targets {
            check(kind, &kind.array(&shape, &values), fills, target);
        }
    }
}

#[test]
fn plateaus_are_exact_under_every_target() {
    let shape = [12, 50, 61];
    let mut values = field(&shape, 0.02, &mut ChaCha8Rng::seed_from_u64(9));
    for value in &mut values {
        *value = if (0.2..0.3).contains(value) { 2500.0 } else { (*value * 1e4).clamp(0.0, 7001.0) };
    }
    let targets = [
        Target::Relative(0.2),
        Target::Relative(0.003),
        Target::Rmse(900.0),
        Target::MaxError(9.0),
        Target::MaxError(9e3),
        Target::MaxRelativeError { relative: 0.1, absolute: 0.0 },
        Target::MaxRelativeError { relative: 0.01, absolute: 9.0 },
    ];
    for (kind, target) in [0, 1, 6].iter().flat_map(|&at| targets.map(|target| (&TYPES[at], target))) {
        let array = kind.array(&shape, &values);
        check(kind, &array, &[], target);
        let decoded = kind.values(&decode(&encode(&Faer, &array, target).unwrap().bytes).unwrap());
        for plateau in [0.0, 2500.0, 7001.0] {
            let kept: Vec<bool> =
                values.iter().zip(&decoded).filter(|pair| *pair.0 == plateau).map(|pair| *pair.1 == plateau).collect();
            assert!(kept.len() > 99 && !kept.contains(&false), "{plateau} of {} within {target:?}", kind.dtype);
        }
    }
}

#[test]
fn a_few_infinities_cost_little() {
    let kind = &TYPES[0];
    let shape = [50, 61];
    let mut values = field(&shape, 0.05, &mut ChaCha8Rng::seed_from_u64(10));
    let finite = check(kind, &kind.array(&shape, &values), &[], Target::Rmse(0.01));
    values[77] = f64::NEG_INFINITY;
    values[999] = f64::INFINITY;
    assert!(check(kind, &kind.array(&shape, &values), &[], Target::Rmse(0.01)) < finite + 80);
}

#[test]
fn large_arrays_are_cut_into_parts_and_still_found_to_have_low_rank() {
    let mut rng = ChaCha8Rng::seed_from_u64(11);
    let kind = &TYPES[9];
    for shape in [&[600_001][..], &[3, 200_003], &[131, 67, 71], &[5, 307, 401]] {
        let values: Vec<f64> = (0..shape.volume()).map(|_| rng.random_range(0.0..256.0)).collect();
        // A byte of noise takes a byte.
        assert!(check(kind, &kind.array(shape, &values), &[], Target::MaxError(0.0)) < values.len() * 107 / 100);
    }
    let rough: Vec<f64> = (0..1300).map(|_| rng.random_range(-1.0..1.0)).collect();
    let outer: Vec<f64> = (0..600 * 700).map(|at| rough[at / 700] * rough[600 + at % 700]).collect();
    assert!(check(&TYPES[1], &TYPES[1].array(&[600, 700], &outer), &[], Target::MaxError(1e-6)) < 9000);
}

#[test]
fn slices_go_in_and_come_out_in_their_own_type() {
    let values: Vec<i16> = (-6..6).map(|value| value * value * value).collect();
    let bytes = encode(&Faer, &Array::from_slice(&[3, 4], &values).unwrap(), Target::MaxError(0.0)).unwrap().bytes;
    let header = Header::read(&bytes).unwrap();
    assert_eq!((header.dtype, header.shape), (Dtype::Int16, vec![3, 4]));
    let mut decoded = [0_i16; 12];
    decode_into(&bytes, &mut decoded).unwrap();
    assert_eq!(decoded[..], values);
    assert_eq!(decode(&bytes).unwrap().to_vec::<i16>().unwrap(), values);
    assert!(decode_into(&bytes, &mut [0_u16; 12]).unwrap_err().to_string().contains("int16, not uint16"));
    assert!(decode_into(&bytes, &mut [0_i16; 11]).unwrap_err().to_string().contains("room for 11"));
    assert!(matches!(Header::read(&bytes[..bytes.len() - 1]), Err(Error::Damaged(_))));
}

#[test]
fn missing_values_keep_their_places_and_nothing_else_takes_a_fill_value() {
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    let shape = [11, 43, 37];
    for (kind, share) in
        [0, 1, 4, 7].map(|at| &TYPES[at]).iter().flat_map(|kind| [0.01, 0.5, 1.0].map(|share| (kind, share)))
    {
        let mut values: Vec<f64> = field(&shape, 0.01, &mut rng).iter().map(|value| value * 90.0).collect();
        // Two of them lie among the data, next to each other.
        let specials = [if kind.dtype == Dtype::Uint8 { 255.0 } else { f64::NAN }, 20.0, 21.0, 250.0];
        for value in &mut values {
            *value = if rng.random_bool(share) { specials[rng.random_range(0..4)] } else { *value };
        }
        for target in [Target::Relative(0.05), Target::MaxError(1.0)] {
            check(kind, &kind.array(&shape, &values), &[255.0, 20.0, 21.0, 250.0, 7.0], target);
        }
    }
}

#[test]
fn a_land_mask_costs_little() {
    let kind = &TYPES[0];
    let shape = [40, 90, 120];
    let mut values = field(&shape, 0.05, &mut ChaCha8Rng::seed_from_u64(3));
    let whole = check(kind, &kind.array(&shape, &values), &[], Target::Rmse(0.01));
    let is_land = |at: usize| ((at % 120) as f64 / 9.0).sin() + ((at / 120 % 90) as f64 / 7.0).cos() > 0.6;
    for (_, value) in values.iter_mut().enumerate().filter(|(at, _)| is_land(*at)) {
        *value = f64::NAN;
    }
    assert!(check(kind, &kind.array(&shape, &values), &[], Target::Rmse(0.01)) < whole);
}

#[test]
fn what_no_transform_suits_is_small_or_exact() {
    let mut rng = ChaCha8Rng::seed_from_u64(4);
    let single = &TYPES[0];
    let double = &TYPES[1];
    let shape = [50, 61];
    for constant in [0.0, 273.15, f64::NAN, f64::INFINITY] {
        assert!(check(single, &single.array(&shape, &[constant; 3050]), &[], Target::Relative(0.1)) < 24);
    }
    let noise = field(&shape, 9.0, &mut rng);
    let huge: Vec<f64> = noise.iter().map(|value| value * 1.7e307).collect();
    let cases = [(single, &noise, 1e-9), (double, &noise, 1e-17), (double, &huge, 0.1), (&TYPES[11], &huge, 0.1)];
    for (kind, values, share) in cases {
        let array = kind.array(&shape, values);
        assert_eq!(decode(&encode(&Faer, &array, Target::Relative(share)).unwrap().bytes).unwrap(), array);
    }
    let empty = Array::new(Dtype::Bool, &[3, 0], vec![]).unwrap();
    assert_eq!(decode(&encode(&Faer, &empty, Target::Rmse(1.0)).unwrap().bytes).unwrap(), empty);
}

#[test]
fn low_rank_and_smoothness_are_both_found() {
    let mut rng = ChaCha8Rng::seed_from_u64(5);
    let rough: Vec<f64> = (0..3 * 64).map(|_| rng.random_range(-1.0..1.0)).collect();
    let rank_one: Vec<f64> =
        (0..1 << 18).map(|at| rough[at >> 12] * rough[64 + (at >> 6) % 64] * rough[128 + at % 64]).collect();
    // Three factors of 64 numbers, at some 30 bits.
    assert!(check(&TYPES[1], &TYPES[1].array(&[64; 3], &rank_one), &[], Target::Relative(1e-8)) < 1200);
    let chirp: Vec<f64> = (0..1 << 18).map(|at| (f64::from(at) / 3e4).powi(2).sin()).collect();
    assert!(check(&TYPES[1], &TYPES[1].array(&[1 << 18], &chirp), &[], Target::Relative(1e-4)) < 1200);
}

#[test]
fn decoding_does_not_depend_on_the_threads() {
    let shape = [50, 150, 170];
    let array = TYPES[0].array(&shape, &field(&shape, 0.1, &mut ChaCha8Rng::seed_from_u64(6)));
    let on = |threads: usize| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
    let bytes = on(3).install(|| encode(&Faer, &array, Target::Relative(1e-3)).unwrap().bytes);
    assert_eq!(on(1).install(|| decode(&bytes)), on(3).install(|| decode(&bytes)));
}

#[test]
fn damage_is_an_error() {
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    let shape = [9, 21, 18];
    let mut values = field(&shape, 0.01, &mut rng);
    values[100..140].fill(f64::NAN);
    let relative = Target::MaxRelativeError { relative: 0.1, absolute: 0.0 };
    for target in [Target::Rmse(0.01), Target::MaxError(0.003), relative] {
        damage_each_byte(&encode(&Faer, &TYPES[0].array(&shape, &values), target).unwrap().bytes, &mut rng);
    }
}

fn damage_each_byte(bytes: &[u8], rng: &mut ChaCha8Rng) {
    for at in 0..bytes.len() {
        let mut changed = bytes.to_vec();
        changed[at] ^= 1 << rng.random_range(0..8);
        assert!(matches!(decode(&changed), Err(Error::Damaged(_))) && decode(&bytes[..at]).is_err());
        // With a checksum that fits, it may decode to anything, but it must end.
        let end = changed.len() - 4;
        let mut crc = flate2::Crc::new();
        crc.update(&changed[..end]);
        changed[end..].copy_from_slice(&crc.sum().to_le_bytes());
        let outcome = decode(&changed);
        assert!(at != 4 || matches!(outcome, Err(Error::Version { .. })));
    }
    assert!(decode(&[bytes, &[0]].concat()).is_err());
}

#[test]
fn bad_arguments_are_refused() {
    let array = TYPES[0].array(&[2], &[1.0, 2.0]);
    let relative = |relative, absolute| Target::MaxRelativeError { relative, absolute };
    for target in
        [Target::Relative(1.0), Target::Rmse(-1.0), Target::MaxError(f64::NAN), relative(1.0, 0.0), relative(0.1, -1.0)]
    {
        assert!(encode(&Faer, &array, target).is_err());
    }
    for shape in [&[][..], &[3], &[1; 33], &[1 << 40, 1 << 40]] {
        assert!(Array::new(Dtype::Uint8, shape, vec![0]).is_err());
    }
}
