//! `deletes`: takes a member out of a class, or out of one of its instances or blocks.
//!
//! An event takes its transitions with it, and a flow its plain assignments. Any other mention of the member is
//! left, and is an error unless the name is declared again.

use super::{Layout, LinkKind, Member, Space};
use crate::altarica::ast::{InstructionKind, Path, Step};
use crate::source::Diagnostic;
use std::mem::discriminant;
use std::rc::Rc;

impl<'a> Layout<'a> {
    /// Deletes all that has the name `steps`, which is the end of `path`. Returns the work done, in members.
    pub(super) fn delete(&mut self, path: &Path, steps: &'a [Step]) -> Result<u64, Diagnostic> {
        if path.has_subscript() {
            let error = Diagnostic::error("`deletes` takes a whole array, or nothing of it");
            return Err(error.at(&path.span).help("change its size, or the class of its elements"));
        }
        let [Step::Name(name), rest @ ..] = steps else {
            let error = Diagnostic::error("`deletes` cannot reach outside its own block or class");
            return Err(error.at(&path.span).help("write it in the block that holds the member"));
        };
        let (text, mut work) =
            (&*name.text, (self.members.len() + self.transitions.len() + self.assertion.len()) as u64);
        let spaces = [Space::Object, Space::Value, Space::Observer, Space::Event];
        if spaces.iter().all(|&space| self.get(space, text).is_none()) {
            let error = Diagnostic::error(format!("there is no `{text}` to delete")).at(&name.span);
            let error = error.suggest(text, self.members.keys().map(|key| key.1));
            return Err(
                error.note("`deletes` comes after the declaration or the `extends` that gives the member")
            );
        }
        if rest.is_empty() {
            spaces.into_iter().for_each(|space| self.remove(space, text));
        } else if let Some(Member::Link(link)) = self.get(Space::Object, text)
            && let LinkKind::Child(child) = &mut self.links[link].kind
        {
            // Other instances keep the layout of their class.
            work += Rc::make_mut(child).delete(path, rest)?;
        } else {
            let error = Diagnostic::error(format!("`{text}` is not a block or an instance declared here"));
            return Err(error.at(&name.span).note("`deletes` goes through no alias and no copy"));
        }
        let is_same = |other: &Path| other.steps.iter().map(Step::text).eq(steps.iter().map(Step::text));
        self.transitions.retain(|transition| !is_same(&transition.event));
        self.hidden.retain(|event| !is_same(event));
        self.assertion.retain(|it| !matches!(&it.kind, InstructionKind::Assign(flow, _) if is_same(flow)));
        Ok(work)
    }

    fn remove(&mut self, space: Space, name: &'a str) {
        let Some((removed, _)) = self.members.remove(&(space, name)) else { return };
        let index = match removed {
            Member::Link(index) => {
                self.links.remove(index);
                self.overrides.retain(|overrides| overrides.link != Some(index));
                self.overrides
                    .iter_mut()
                    .flat_map(|it| &mut it.link)
                    .for_each(|link| *link -= usize::from(*link > index));
                index
            }
            Member::Variable(index) => (self.variables.remove(index), index).1,
            Member::Parameter(index) => (self.parameters.remove(index), index).1,
            Member::Observer(index) => (self.observers.remove(index), index).1,
            Member::Event(index) => (self.events.remove(index), index).1,
            Member::Table(index) => (self.tables.remove(index), index).1,
            Member::Broken => return,
        };
        // Later members of the same kind move down by one.
        for (member, _) in
            self.members.values_mut().filter(|it| discriminant(&it.0) == discriminant(&removed))
        {
            use Member::*;
            if let Link(own) | Variable(own) | Parameter(own) | Observer(own) | Event(own) | Table(own) =
                member
            {
                *own -= usize::from(*own > index);
            }
        }
    }
}
