//! The figures of one counter or sum in one period.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Note {
    Estimated,
    Incomplete,
    Reset,
    Replaced,
    Unusual,
    Damaged,
}

impl Note {
    pub const ALL: [Self; 6] =
        [Self::Estimated, Self::Incomplete, Self::Reset, Self::Replaced, Self::Unusual, Self::Damaged];

    pub fn word(self) -> &'static str {
        match self {
            Self::Estimated => "estimated",
            Self::Incomplete => "incomplete",
            Self::Reset => "reset",
            Self::Replaced => "replaced",
            Self::Unusual => "unusual",
            Self::Damaged => "damaged",
        }
    }

    pub fn meaning(self) -> &'static str {
        match self {
            Self::Estimated => "the meter was not read at the start or end, so that reading is interpolated",
            Self::Incomplete => {
                "a meter has no readings for part of the time, so its figure is too low, and a remainder may be too high"
            }
            Self::Damaged => {
                "stored readings are lost or contradict their neighbours, and the figure is made without them"
            }
            Self::Reset => "the counter was reset or set, and its jump is left out",
            Self::Replaced => "another meter was fitted, and the jump is left out",
            Self::Unusual => {
                "a rise far beyond what this meter usually uses is counted: check that it is the same meter"
            }
        }
    }
}

/// In the counter's unit, and the peak in that unit an hour. None is unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cell {
    pub opening: Option<i64>,
    pub closing: Option<i64>,
    pub used: Option<i64>,
    pub peak: Option<i64>,
    /// Which of the counter's segments it ends in.
    pub(super) segment: Option<u32>,
    pub(super) notes: [bool; Note::ALL.len()],
}

impl Cell {
    pub(super) fn mark(&mut self, note: Note) {
        self.notes[note as usize] = true;
    }

    pub fn notes(&self) -> impl Iterator<Item = Note> + use<> {
        let notes = self.notes;
        Note::ALL.into_iter().filter(move |note| notes[*note as usize])
    }

    pub(super) fn note_peak(&mut self, watts: i64) {
        self.peak = self.peak.max(Some(watts));
    }

    /// Adds a member to a sum, or subtracts it.
    pub(super) fn add_member(&mut self, sign: i64, member: &Self) {
        self.used = self.used.zip(member.used).and_then(|(sum, used)| sum.checked_add(sign * used));
        member.notes().for_each(|note| self.mark(note));
    }
}
