//! Removes instructions and block parameters that nothing needs.

use crate::ir::{Effect, Function, Terminator, Val};

pub fn run(function: &mut Function) {
    // A parameter that is needed needs what each edge passes for it.
    let mut incoming: Vec<Vec<Val>> = vec![Vec::new(); function.insts.len()];
    let mut pending: Vec<Val> = Vec::new();
    for block in &function.blocks {
        pending.extend(
            block.insts.iter().filter(|&&inst| !matches!(function[inst].op.effect(), Effect::Pure | Effect::Unique)),
        );
        match &block.terminator {
            Terminator::Jump(target, args) => {
                function[*target]
                    .params
                    .iter()
                    .zip(args)
                    .for_each(|(param, &arg)| incoming[param.0 as usize].push(arg));
            }
            Terminator::Exit(exit) => pending.extend(&function[*exit].values),
            terminator => pending.extend(terminator.args()),
        }
    }

    let mut needed = vec![false; function.insts.len()];
    while let Some(value) = pending.pop() {
        if !std::mem::replace(&mut needed[value.0 as usize], true) {
            let inst = &function[value];
            pending.extend(inst.args.iter().chain(&incoming[value.0 as usize]));
            pending.extend(inst.exit.iter().flat_map(|&exit| &function[exit].values));
        }
    }

    for id in function.block_ids() {
        if let Terminator::Jump(target, args) = &function[id].terminator {
            let kept = function[*target].params.iter().zip(args).filter(|(param, _)| needed[param.0 as usize]);
            function[id].terminator = Terminator::Jump(*target, kept.map(|(_, &arg)| arg).collect());
        }
    }
    for block in &mut function.blocks {
        block.params.retain(|param| needed[param.0 as usize]);
        block.insts.retain(|inst| needed[inst.0 as usize]);
    }
}
