FROM node:24-bookworm-slim
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
COPY examples examples
RUN npm run build
USER node
EXPOSE 19464
CMD ["node", "examples/demo/run.mjs", "--keep-running"]
