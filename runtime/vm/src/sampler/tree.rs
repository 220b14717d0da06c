//! Samples, as a tree of calls in memory that is set aside beforehand.

use super::Mark;

/// Pages are committed only as nodes are added.
const CAPACITY: usize = 1 << 20;
/// With less room than this, samples are cut to their innermost call, so that even a long run loses none.
const RESERVE: usize = CAPACITY / 4;
/// The root is no node's child or sibling, so its index also ends those lists.
const ROOT: u32 = 0;

#[derive(Clone, Copy, Default)]
struct Node {
    mark: Mark,
    parent: u32,
    first_child: u32,
    next_sibling: u32,
    samples: u64,
}

pub struct Tree(Vec<Node>);

impl Default for Tree {
    fn default() -> Tree {
        let mut nodes = Vec::with_capacity(CAPACITY);
        nodes.push(Node::default());
        Tree(nodes)
    }
}

impl Tree {
    /// Counts a sample. It never allocates.
    pub fn add(&mut self, callers: impl Iterator<Item = Mark>, innermost: Mark) {
        let depth = if self.0.len() > CAPACITY - RESERVE { 0 } else { usize::MAX };
        let node = callers.take(depth).chain([innermost]).fold(ROOT, |parent, mark| self.child(parent, mark));
        self.0[node as usize].samples += 1;
    }

    /// The parent itself stands for a call from the same place, and for one that there is no room for.
    fn child(&mut self, parent: u32, mark: Mark) -> u32 {
        let Node { mark: own, first_child, .. } = self.0[parent as usize];
        let mut child = first_child;
        while child != ROOT && self.0[child as usize].mark != mark {
            child = self.0[child as usize].next_sibling;
        }
        if child != ROOT {
            return child;
        } else if mark == own || self.0.len() == CAPACITY {
            return parent;
        }
        let child = self.0.len() as u32;
        self.0.push(Node { mark, parent, next_sibling: first_child, ..Node::default() });
        self.0[parent as usize].first_child = child;
        child
    }

    /// Each list of marks that was sampled, outermost first, with its count.
    pub fn stacks(&self) -> impl Iterator<Item = (Vec<Mark>, u64)> {
        (ROOT..).zip(&self.0).filter(|(_, node)| node.samples > 0).map(|(mut index, node)| {
            let mut marks = Vec::new();
            while index != ROOT {
                marks.push(self.0[index as usize].mark);
                index = self.0[index as usize].parent;
            }
            marks.reverse();
            (marks, node.samples)
        })
    }
}
