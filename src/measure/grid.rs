//! Parameters with several values, and their combinations.

use crate::error::{Error, Result};
use crate::model::Settings;
use crate::range::MAX_VALUES;

/// A parameter, and its values.
pub type Axis = (String, Vec<String>);

pub fn axes_of(settings: &[(String, String)]) -> Vec<Axis> {
    settings.iter().map(|(name, value)| (name.clone(), vec![value.clone()])).collect()
}

/// Refuses a grid that is too large.
pub fn check_size(axes: &[Axis]) -> Result<()> {
    if axes.iter().map(|axis| axis.1.len() as f64).product::<f64>() > MAX_VALUES as f64 {
        let message = format!("the combinations of values make more than {MAX_VALUES} points");
        return Err(Error::usage(message).help("take larger steps, or use `optimize`"));
    }
    Ok(())
}

/// Every combination of values. The last axis varies fastest.
pub fn combinations(axes: &[Axis]) -> impl Iterator<Item = Settings> {
    (0..axes.iter().map(|axis| axis.1.len()).product::<usize>()).map(move |mut index| {
        let mut settings = Settings::new();
        for (name, values) in axes.iter().rev() {
            settings.insert(0, (name.clone(), values[index % values.len()].clone()));
            index /= values.len();
        }
        settings
    })
}

/// Those settings of a combination whose axes have several values.
pub fn varying(axes: &[Axis], combination: &Settings) -> Settings {
    axes.iter().zip(combination).filter(|(axis, _)| axis.1.len() > 1).map(|(_, it)| it.clone()).collect()
}
