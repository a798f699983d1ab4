//! The memory that a plan takes, phase by phase. Sizes are floats, so that nothing overflows.

use serde::{Deserialize, Serialize};
use smln_core::internal::{AdaptiveMemory, Grid, Part, Scheme, WorkingMemory};

const MIB: f64 = (1 << 20) as f64;
/// The program, its readers' buffers and the rows of X at hand.
const BASE: f64 = 18.0 * MIB;
/// Each thread's tiles and GEMM's packed panels.
const PER_THREAD: f64 = 4.0 * MIB;

/// glibc returns larger buffers to the system as soon as they are freed.
const LARGEST_KEPT: f64 = 32.0 * MIB;

/// The bytes that the program takes before any data.
pub fn program_bytes() -> f64 {
    BASE + PER_THREAD * rayon::current_num_threads() as f64
}

/// What is done with a sketch, as far as memory goes.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Workload {
    /// The bytes in one number of the sketch.
    pub size: usize,
    /// The bytes that reading holds for each entry of a block; 0 if the caller holds the blocks.
    pub reading: usize,
    /// The source's chunks.
    pub chunk: Option<Vec<usize>>,
    /// The bytes in a chunk that the source decodes whole; 0 if it does not.
    pub decoded_chunk: usize,
    /// Whether the data is a list of entries.
    pub sparse: bool,
    /// Whether the values reach the kernels as bytes.
    pub reads_bytes: bool,
    /// Whether the sketch outlives recovery.
    pub keeps_sketch: bool,
    /// Whether there are later passes.
    pub projects: bool,
    /// Whether ranks are searched for.
    pub searches: bool,
    /// The bytes that a first pass kept, if it is over and the plan is only that of a projection.
    pub first_pass: Option<u64>,
    /// The most bytes that such a pass took.
    pub earlier_peak: u64,
}

impl Workload {
    /// A sketch that a program updates and recovers from at will.
    pub fn updates(size: usize) -> Self {
        Self {
            size,
            reading: 0,
            chunk: None,
            decoded_chunk: 0,
            sparse: false,
            reads_bytes: false,
            keeps_sketch: true,
            projects: false,
            searches: false,
            first_pass: None,
            earlier_peak: 0,
        }
    }
}

/// The bytes that a workload takes with blocks of one shape.
pub struct Footprint<'a> {
    scheme: &'a Scheme,
    workload: &'a Workload,
    numbers: WorkingMemory<'a>,
    block: Vec<usize>,
    pending_entries: usize,
}

fn entries(shape: &[usize]) -> f64 {
    shape.iter().map(|&len| len as f64).product()
}

impl<'a> Footprint<'a> {
    pub fn of(scheme: &'a Scheme, workload: &'a Workload, block: Vec<usize>, pending_entries: usize) -> Self {
        Self { scheme, workload, numbers: WorkingMemory::new(scheme, workload.size), block, pending_entries }
    }

    /// The sketch, as it is saved.
    pub fn sketch(&self) -> f64 {
        let learnt = self.adaptive().map_or(0.0, |adaptive| adaptive.sketch());
        self.workload.first_pass.map_or(self.bytes(self.numbers.sketch() + learnt), |bytes| bytes as f64)
    }

    fn adaptive(&self) -> Option<AdaptiveMemory<'a>> {
        self.scheme.is_adaptive().then(|| AdaptiveMemory::new(self.scheme))
    }

    /// What adaptive maps hold from one window to the next, beside the sketch.
    fn windows(&self, adaptive: &AdaptiveMemory<'_>) -> f64 {
        let size = if self.workload.reads_bytes { 1 } else { self.workload.size };
        // A caller appends whole slices.
        let block = (self.workload.reading > 0).then_some(&self.block[..]);
        adaptive.gathered(block) * size as f64 + self.bytes(adaptive.sketching(self.workload.reads_bytes))
    }

    /// The largest of the phases, beside the program itself.
    pub fn peak(&self) -> f64 {
        let first = self.workload.first_pass.map_or_else(|| self.sketching().max(self.recovering()), |_| 0.0);
        first.max(self.truncating()).max(self.projecting()) + self.decoding() + program_bytes()
    }

    fn bytes(&self, numbers: f64) -> f64 {
        numbers * self.workload.size as f64
    }

    /// The blocks that are being read.
    fn reading(&self) -> f64 {
        if self.workload.sparse { 0.0 } else { entries(&self.block) * self.workload.reading as f64 }
    }

    /// All that the source's blocks take.
    pub fn reading_and_decoding(&self) -> f64 {
        self.reading() + self.decoding()
    }

    /// A thread that decodes a chunk holds it in two forms. The allocator keeps buffers of moderate size
    /// for that thread afterwards, and a later block's chunks may go to other threads.
    fn decoding(&self) -> f64 {
        let Some(chunk) = &self.workload.chunk else { return 0.0 };
        let bytes = self.workload.decoded_chunk as f64;
        let span = if bytes <= LARGEST_KEPT { self.scheme.longest_stored() } else { self.block.clone() };
        let decoders: Vec<usize> = span.iter().zip(chunk).map(|(len, chunk)| len.div_ceil(*chunk.max(&1))).collect();
        2.0 * bytes * decoders.volume().min(rayon::current_num_threads()) as f64
    }

    /// The sketch, as it is held.
    fn held(&self) -> f64 {
        let is_open_ended = self.workload.sparse || self.workload.reading == 0 || self.scheme.growing.is_some();
        let at_once = entries(&self.block).max(self.pending_entries as f64);
        let additions = if is_open_ended { f64::INFINITY } else { entries(self.scheme.shape().lens()) / at_once };
        let Some(adaptive) = self.adaptive() else {
            return self.bytes(self.numbers.sketch() + self.numbers.folded_sums(additions, !self.workload.sparse));
        };
        let windows = if self.workload.keeps_sketch { self.windows(&adaptive) } else { 0.0 };
        windows + self.bytes(adaptive.sketch() + self.numbers.sketch() + self.numbers.folded_sums(additions, false))
    }

    fn sketching(&self) -> f64 {
        if let Some(adaptive) = self.adaptive() {
            let windows = if self.workload.keeps_sketch { 0.0 } else { self.windows(&adaptive) };
            let pending = self.numbers.error_sketching(&self.block, self.pending_entries);
            return self.held() + self.reading() + windows + self.bytes(pending);
        }
        let pending =
            if self.workload.sparse { 0.0 } else { self.numbers.sketching(&self.block, self.pending_entries) };
        self.held() + self.reading() + self.bytes(self.numbers.omega_copies() + pending)
    }

    fn recovering(&self) -> f64 {
        if let Some(adaptive) = self.adaptive() {
            // A sketch that goes on is copied, and the copy takes the last window.
            let copy = if self.workload.keeps_sketch { adaptive.sketch() + adaptive.sketching(false) } else { 0.0 };
            return self.held() + self.bytes(copy + adaptive.recovery(self.workload.projects) + self.numbers.factors());
        }
        let copy_of_core = if self.workload.keeps_sketch { self.numbers.part(Part::Core) } else { 0.0 };
        self.held() + self.bytes(copy_of_core + self.numbers.recovery(self.workload.projects))
    }

    fn truncating(&self) -> f64 {
        let cores = if self.workload.searches { 4.0 } else { 1.6 } * self.numbers.part(Part::Core);
        let estimate = 3.0 * self.numbers.part(Part::ErrorSketch);
        let kept = if self.workload.keeps_sketch { self.held() } else { 0.0 };
        kept + self.bytes(cores + 2.0 * self.numbers.factors() + self.numbers.truncation() + estimate)
    }

    fn projecting(&self) -> f64 {
        if !self.workload.projects {
            return 0.0;
        }
        let mut numbers = 4.0 * (self.numbers.part(Part::Core) + self.numbers.factors());
        if !self.workload.sparse {
            numbers += self.numbers.projecting(&self.block, self.pending_entries) + 2.5 * entries(&self.block);
        }
        self.reading() + self.bytes(numbers)
    }
}
