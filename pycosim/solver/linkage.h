/* An FMU's all.c makes everything static, so that several FMUs can be linked into one program. */
#ifndef INTERNAL
#define INTERNAL
#define INTERNAL_DECLARATION extern
#endif
