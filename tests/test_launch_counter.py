"""The counter behind benchmarks/gpu.py, on a program small enough to count by hand."""

import launches

HLO = """
%cheap (p: f32[]) -> f32[] {
  ROOT %a = f32[] fusion(%p), kind=kLoop, calls=%f
}
%dear (p: f32[]) -> f32[] {
  %b = f32[] copy(%p)
  ROOT %c = f32[] custom-call(%b), custom_call_target="xla_ffi_python_gpu_callback"
}
%period (p: (f32[], s32[])) -> (f32[], s32[]) {
  %d = f32[] get-tuple-element(%p), index=0
  %e = (f32[], s32[]) fusion(%d), kind=kLoop, calls=%f
  ROOT %g = (f32[], s32[]) tuple(%e, %e)
}
%generation (p: f32[]) -> f32[] {
  %h = f32[8] custom-call(), custom_call_target="AllocateBuffer"
  %i = f32[] while(%p), condition=%c, body=%period, backend_config={"known_trip_count":{"n":"12"}}
  %j = f32[] while(%i), condition=%c, body=%cheap
  ROOT %k = f32[] conditional(%j, %j, %j), branch_computations={%cheap, %dear}
}
ENTRY %main (p: f32[]) -> f32[] {
  %l = f32[] copy(%p)
  ROOT %m = f32[] while(%l), condition=%c, body=%generation
}
"""


def test_loops_are_multiplied_out_and_every_kind_of_sync_is_seen():
    assert launches.generation(HLO) == {
        "fusion": 12 + 1,
        "copy": 1,
        "xla_ffi_python_gpu_callback": 1,
        launches.SYNC: 3,  # a loop of unknown length, a branch, and a call to the host
    }


def test_a_whole_program_adds_what_lies_outside_its_loop():
    counts = launches.in_all(HLO, generations=10)
    assert (counts["fusion"], counts["copy"]) == (130, 10 + 1)
