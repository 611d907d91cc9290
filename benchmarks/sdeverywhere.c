/* Runs the C that SDEverywhere generated, for one input and final values. Its own loop is not used, because that tests
   in each step whether to save. */
#include "sde.h"

extern double *outputBuffer;
extern size_t outputVarIndex, numSavePoints;

__attribute__((visibility("default")))
void sweep(long count, double *inputs, double *out) {
    for (long scenario = 0; scenario < count; scenario++) {
        initConstants();
        setInputs(inputs + scenario, NULL);
        _time = _initial_time;
        initLevels();
        const long steps = lround((_final_time - _initial_time) / _time_step);
        for (long step = 0; step < steps; step++) {
            evalAux();
            evalLevels();
            _time += _time_step;
        }
        evalAux();
        outputBuffer = out + scenario * numOutputs;
        outputVarIndex = 0;
        numSavePoints = 1;
        storeOutputData();
    }
}
