//! The states of a meter, and the ways between them.
//!
//! ```text
//! Surveying --found--> Polling --`setup` is due--> Rechecking --found--> Polling
//!     ^-- an outage, a write, a reload or another model, from any state
//! ```

use smart_default::SmartDefault;

use super::layout::Layout;
use super::survey::Survey;

#[derive(SmartDefault)]
pub enum PollState {
    /// No value is read until the meter's model and setup are known. `last` is the layout from before.
    #[default]
    Surveying {
        survey: Survey,
        last: Option<Layout>,
    },
    Polling(Layout),
    /// Polling goes on, while the setup is read again or the channels in use are sought.
    Rechecking {
        survey: Survey,
        layout: Layout,
    },
}

impl PollState {
    /// Whether values may be read.
    pub fn is_polling(&self) -> bool {
        !matches!(self, Self::Surveying { .. })
    }

    pub fn survey(&self) -> Option<&Survey> {
        match self {
            Self::Surveying { survey, .. } | Self::Rechecking { survey, .. } => Some(survey),
            Self::Polling(_) => None,
        }
    }

    /// The latest layout, even if it is in doubt.
    pub fn layout(&self) -> Option<&Layout> {
        match self {
            Self::Surveying { last, .. } => last.as_ref(),
            Self::Polling(layout) | Self::Rechecking { layout, .. } => Some(layout),
        }
    }

    pub fn parts_mut(&mut self) -> (Option<&mut Survey>, Option<&mut Layout>) {
        match self {
            Self::Surveying { survey, last } => (Some(survey), last.as_mut()),
            Self::Polling(layout) => (None, Some(layout)),
            Self::Rechecking { survey, layout } => (Some(survey), Some(layout)),
        }
    }

    fn take_parts(&mut self) -> (Option<Survey>, Option<Layout>) {
        match std::mem::take(self) {
            Self::Surveying { survey, last } => (Some(survey), last),
            Self::Polling(layout) => (None, Some(layout)),
            Self::Rechecking { survey, layout } => (Some(survey), Some(layout)),
        }
    }

    /// The meter may have changed, so a survey starts from the beginning.
    pub fn doubt(&mut self) {
        let (_, last) = self.take_parts();
        *self = Self::Surveying { survey: Survey::default(), last };
    }

    pub fn recheck(&mut self) {
        *self = match std::mem::take(self) {
            Self::Polling(layout) => Self::Rechecking { survey: Survey::default(), layout },
            surveying => surveying,
        };
    }

    /// The survey has met another setup, so no value is read until it ends.
    pub fn suspend(&mut self) {
        let (survey, last) = self.take_parts();
        *self = Self::Surveying { survey: survey.unwrap_or_default(), last };
    }

    /// The survey has met another model, and goes on.
    pub fn forget_layout(&mut self) {
        let (survey, _) = self.take_parts();
        *self = Self::Surveying { survey: survey.unwrap_or_default(), last: None };
    }

    /// The survey knows enough to poll. `renew` makes the layout, from the last one if there is any.
    pub fn adopt(&mut self, renew: impl FnOnce(Option<Layout>) -> Layout) {
        let (survey, last) = self.take_parts();
        let layout = renew(last);
        *self = match survey.filter(Survey::has_more) {
            Some(survey) => Self::Rechecking { survey, layout },
            None => Self::Polling(layout),
        };
    }
}
